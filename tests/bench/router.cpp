#include "router.hpp"

#include <sched.h>

#include <fstream>

#include "measure.hpp"

namespace xbabel::bench {
namespace {

constexpr std::uint8_t gateways = 4;

// For Routing::rules: the four rules that Tailscale adds, with a route that no packet takes, and then one by
// interface.
constexpr std::uint32_t vpn_table = 52;
constexpr std::uint32_t routes_table = 100;
constexpr std::string_view policy_rules = R"(rule add pref 5210 fwmark 0x80000/0xff0000 lookup main
rule add pref 5230 fwmark 0x80000/0xff0000 lookup default
rule add pref 5250 fwmark 0x80000/0xff0000 unreachable
rule add pref 5270 lookup 52
rule add pref 6000 iif v11 lookup 100
)";

dataplane::Policy policy_of_rules() {
    constexpr std::uint32_t mark = 0x80000;
    constexpr std::uint32_t mask = 0xff0000;
    return {.rules = {{.mark = mark, .mark_mask = mask},
                      {.table = 253, .mark = mark, .mark_mask = mask},
                      {.action = dataplane::Rule::Action::reject, .mark = mark, .mark_mask = mask},
                      {.table = vpn_table},
                      {.table = routes_table, .iif = ingress},
                      {},
                      {.table = 253}},
            .uses_marks = true};
}

net::Prefix vpn_network(net::Family family) {
    return net::Prefix::parse(family == net::Family::ipv4 ? "192.0.2.128/25" : "2001:db8:ffff:3::/64")
        .value();
}

struct OwnAddress {
    Interface interface;
    std::string_view address;
    unsigned length;
};
constexpr std::array<OwnAddress, 4> own_addresses = {{{ingress, "192.0.2.1", 24},
                                                      {egress, "203.0.113.1", 24},
                                                      {ingress, "2001:db8:ffff:1::1", 64},
                                                      {egress, "2001:db8:ffff:2::1", 64}}};

net::Address gateway(net::Family family, std::size_t number) {
    const auto prefix = family == net::Family::ipv4 ? "203.0.113.1" : "fe80::1";
    return net::Address::parse(fmt::format("{}{}", prefix, number)).value();
}

void run_ip(const std::string& lines, const std::string& options = "") {
    FILE* pipe = popen(("ip " + options + " -batch -").c_str(), "w");
    must(pipe == nullptr ? -1 : 0, "start ip");
    const bool written = std::fputs(lines.c_str(), pipe) >= 0;
    if (pclose(pipe) != 0 || !written) throw std::runtime_error("ip could not set the router up");
}

}  // namespace

void enter_router_network() {
    must(unshare(CLONE_NEWNET), "make a network namespace");
    for (const auto& [name, value] : {std::pair("ipv4/ip_forward", 1),
                                      {"ipv6/conf/all/forwarding", 1},
                                      {"ipv4/conf/all/rp_filter", 0},
                                      {"ipv4/conf/default/rp_filter", 0},
                                      {"ipv6/conf/default/accept_dad", 0}}) {
        std::ofstream(std::string("/proc/sys/net/") + name) << value;
    }
    const auto device = [](Interface interface) {
        return fmt::format("name v{0} index {0} address {1:02x}", int{interface},
                           fmt::join(mac_of(interface), ":"));
    };
    std::string lines = fmt::format("link add {} type veth peer {}\nlink add {} type veth peer {}\n",
                                    device(sender), device(ingress), device(egress), device(sink));
    for (const int interface : {sender, ingress, egress, sink})
        lines += fmt::format("link set v{} up\n", interface);
    for (const auto& own : own_addresses) {
        lines += fmt::format("address add {}/{} dev v{}\n", own.address, own.length, int{own.interface});
    }
    for (std::uint8_t i = 0; i < gateways; ++i) {
        for (const auto family : {net::Family::ipv4, net::Family::ipv6}) {
            lines += fmt::format("neighbour add {} lladdr {:02x} dev v{}\n", gateway(family, i),
                                 fmt::join(gateway_mac(i), ":"), int{egress});
        }
    }
    run_ip(lines);
}

void install_in_kernel(const Workload& workload) {
    const auto sources = source_prefixes(workload.family);
    const bool by_rules =
        workload.family == net::Family::ipv4 && workload.routes.front().is_source_specific();
    const auto table_of = [&](const net::Prefix& src) {
        return 100 + (std::ranges::find(sources, src) - sources.begin());
    };
    std::string lines;
    for (const auto& src : sources) {
        if (by_rules) lines += fmt::format("rule add from {} table {}\n", src, table_of(src));
    }
    for (std::size_t i = 0; i < workload.routes.size(); ++i) {
        const net::PrefixPair& pair = workload.routes[i];
        const auto what =
            by_rules ? fmt::format("{} table {}", pair.dst(), table_of(pair.src())) : pair.to_string();
        const auto hop = [&](std::size_t number) {
            return fmt::format("via {} dev v{}", gateway(pair.family(), number % gateways), int{egress});
        };
        const auto way = workload.routing == Routing::multipath
                             ? fmt::format("nexthop {} nexthop {}", hop(i), hop(i + 1))
                             : hop(i);
        lines +=
            fmt::format("route add {} {} {}\n", what,
                        workload.routing == Routing::rules ? fmt::format("table {}", routes_table) : "", way);
    }
    if (workload.routing == Routing::rules) {
        lines += fmt::format("{}route add {} dev v{} table {}\n", policy_rules, vpn_network(workload.family),
                             int{egress}, vpn_table);
    }
    run_ip(lines, workload.family == net::Family::ipv4 ? "-4" : "-6");
}

fib::Route route_for(const net::PrefixPair& pair, std::size_t index) {
    static const auto actions = [] {
        std::array<std::array<fib::Action, gateways>, 2> all;
        for (std::size_t i = 0; i < gateways; ++i) {
            all[0][i] = fib::Action::via(egress, gateway(net::Family::ipv4, i));
            all[1][i] = fib::Action::via(egress, gateway(net::Family::ipv6, i));
        }
        return all;
    }();
    return {pair, {.action = actions[pair.family() == net::Family::ipv4 ? 0 : 1][index % gateways]}};
}

Forwarder::Forwarder(const dataplane::Options& options) : plane(options) {
    for (const Interface interface : {ingress, egress}) {
        plane.set_device({.ifindex = interface, .mac = mac_of(interface), .xdp_transmit = true});
    }
    for (std::uint8_t i = 0; i < gateways; ++i) {
        plane.set_neighbour({egress, gateway(net::Family::ipv4, i)}, gateway_mac(i));
        plane.set_neighbour({egress, gateway(net::Family::ipv6, i)}, gateway_mac(i));
    }
    for (const auto& own : own_addresses) {
        const auto address = net::Address::parse(own.address).value();
        set({net::PrefixPair(net::Prefix::host(address)),
             {fib::Origin::local, 0, {fib::Action::Kind::local}}});
        set({net::PrefixPair({address, own.length}),
             {fib::Origin::kernel, 0, fib::Action::on_link(own.interface)}});
    }
    plane.renew_lease(std::chrono::hours(1));
}

void Forwarder::set(const fib::Route& route) {
    fib.set(route);
    for (const auto& dst : fib.take_changes()) plane.update(fib.destination(dst));
}

void Forwarder::set_all(const std::vector<net::PrefixPair>& routes) {
    for (std::size_t i = 0; i < routes.size(); ++i) {
        set(route_for(routes[i], i));
        if (i % 256 == 0) plane.maintain();  // as in each turn of the agent's loop
    }
    while (plane.maintain()) {
    }
}

void Forwarder::install(const Workload& workload) {
    if (workload.routing == Routing::plain || workload.routing == Routing::sources)
        return set_all(workload.routes);
    const net::Prefix any = net::Prefix::any(workload.family);
    for (std::size_t i = 0; i < workload.routes.size(); ++i) {
        const net::Prefix& dst = workload.routes[i].dst();
        if (workload.routing == Routing::rules) {
            plane.update({dst, {{any, route_for(workload.routes[i], i).attributes.action}}}, routes_table);
        } else {
            plane.update({dst, {{any, {.kind = fib::Action::Kind::kernel, .links = {egress}}}}});
        }
    }
    if (workload.routing != Routing::rules) return;
    plane.update({vpn_network(workload.family), {{any, fib::Action::on_link(egress)}}}, vpn_table);
    plane.set_policy(workload.family, policy_of_rules());
}

}  // namespace xbabel::bench
