#include "xbabel/daemon/view.hpp"
#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/fastpath/fast_path.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::daemon {
namespace {

constexpr std::size_t max_inactive_routes_shown = 20;

control::Counts counts_of(std::span<const std::string_view> names, std::span<const std::uint64_t> values) {
    control::Counts counts;
    for (std::size_t i = 0; i < names.size(); ++i) {
        if (!names[i].empty()) counts.emplace(names[i], values[i]);
    }
    return counts;
}

void add_protocol(const babel::Router& router, control::StatusView& status) {
    status.router_id = babel::to_string(router.router_id());
    status.seqno = router.seqno();
    for (const auto family : {net::Family::ipv6, net::Family::ipv4}) {
        for (const bool specific : {false, true}) {
            const babel::RouteCounts& counts = router.sizes().of(family, specific);
            status.routes.push_back({family, specific, "learnt", counts.learnt});
            status.routes.push_back({family, specific, "selected", counts.selected});
            status.routes.push_back({family, specific, "held", counts.held});
            status.routes.push_back({family, specific, "local", counts.local});
        }
    }
    const babel::Statistics& statistics = router.statistics();
    control::Counters& counters = status.counters;
    counters.messages_received = counts_of(babel::tlv_names, statistics.tlvs_received);
    counters.messages_sent = counts_of(babel::tlv_names, statistics.tlvs_sent);
    counters.rejected_packets = counts_of(babel::rejection_names, statistics.rejected);
    counters.limit_refusals = counts_of(babel::limit_names, statistics.refused);
    counters.accepted_unauthenticated = statistics.accepted_unauthenticated;
    counters.route_changes = statistics.route_changes;
}

void add_fib(const Parts& parts, control::StatusView& status) {
    for (const auto origin :
         {fib::Origin::local, fib::Origin::kernel, fib::Origin::configured, fib::Origin::babel}) {
        status.fib_routes[origin_name(origin)] = parts.fib.route_count(net::Family::ipv6, origin) +
                                                 parts.fib.route_count(net::Family::ipv4, origin);
    }
    using enum fib::StaticRoutes::State;
    const auto& states = parts.static_routes.states();
    const auto count = [&](auto state) {
        return static_cast<std::uint64_t>(std::ranges::count(states, state));
    };
    status.static_routes = {
        {"active", count(active)}, {"unresolved", count(unresolved)}, {"loop", count(loop)}};
    const auto& routes = parts.static_routes.routes();
    for (std::size_t i = 0; i < std::min(states.size(), routes.size()); ++i) {
        if (states[i] == active || status.inactive_static_routes.size() == max_inactive_routes_shown)
            continue;
        status.inactive_static_routes.push_back({routes[i].pair, states[i] == loop ? "loop" : "unresolved"});
    }
}

void add_fast_path(const fastpath::FastPath& fast_path, control::StatusView& status) {
    const fastpath::FastPath::Status state = fast_path.status();
    status.fast_path = state.state;
    status.obstacle_reasons.assign(fastpath::Obstacle::reason_names.begin(),
                                   fastpath::Obstacle::reason_names.end());
    for (const fastpath::Obstacle& obstacle : state.obstacles) {
        status.obstacles.push_back({std::string(name_of(obstacle.reason)), net::printable(obstacle.interface),
                                    obstacle.detail, obstacle.remedy});
    }
    control::Counters& counters = status.counters;
    counters.repairs["hook"] = state.hook_repairs;
    counters.socket_drops["neighbours"] = state.neighbour_resyncs;
    counters.dropped["urpf"] = 0;

    const dataplane::Dataplane* dataplane = fast_path.dataplane();
    if (dataplane == nullptr) return;
    const dataplane::Counters packets = dataplane->counters();
    for (const auto& port : packets.ports) {
        counters.forwarded_packets += port.xdp_packets + port.tc_packets;
        counters.dropped["urpf"] += port.urpf_drops;
    }
    for (const auto& passed : packets.passed) counters.to_kernel.emplace(passed.reason, passed.packets);
    counters.redirect_failures = packets.failed_redirects;
    for (const auto& map : dataplane->usage())
        status.maps.push_back({std::string(map.map), map.used, map.limit});
}

}  // namespace

control::StatusView status_of(const Parts& parts) {
    const Progress& progress = parts.progress;
    control::StatusView status;
    status.state = std::array{"starting", "running", "stopping"}.at(static_cast<std::size_t>(progress.phase));
    status.uptime =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - progress.started).count();
    status.reload_error = net::printable(progress.reload_error.value_or(""));

    control::Counters& counters = status.counters;
    counters.reloads = {{"success", progress.reloads}, {"failure", progress.failed_reloads}};
    counters.send_failures = progress.send_failures;
    counters.socket_drops = {{"babel", progress.socket_drops}, {"routes", parts.kernel_routes.overflows}};
    counters.repairs = {{"route", parts.kernel_routes.repaired_routes},
                        {"rule", parts.kernel_routes.repaired_rules}};
    counters.refused_routes = parts.kernel_routes.refused;

    add_protocol(parts.router, status);
    add_fib(parts, status);
    add_fast_path(parts.fast_path, status);
    return status;
}

}  // namespace xbabel::daemon
