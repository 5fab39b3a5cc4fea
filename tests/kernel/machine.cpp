#include "machine.hpp"

#include <linux/rtnetlink.h>
#include <sched.h>

#include <fstream>

namespace xbabel::test {

Machine::Machine() {
    REQUIRE_MESSAGE(unshare(CLONE_NEWNET) == 0, "a network namespace needs root");
    std::ofstream("/proc/sys/net/ipv4/ip_forward") << 1;
    std::ofstream("/proc/sys/net/ipv6/conf/all/forwarding") << 1;
    std::ofstream("/proc/sys/net/ipv4/conf/all/rp_filter") << 0;
    std::ofstream("/proc/sys/net/ipv4/conf/default/rp_filter") << 0;
    // A link-local address would add its routes at some later moment.
    std::ofstream("/proc/sys/net/ipv6/conf/default/addr_gen_mode") << 1;
    ip("link set lo up\n"
       "link add out index 10 type veth peer name in index 11\n"
       "link set out up\n"
       "link set in up\n"
       "address add 192.0.2.254/24 dev out");
    socket_.emplace();
    restart();
    settle();
}

void Machine::ip(const std::string& commands) {
    FILE* pipe = popen("ip -batch -", "w");
    std::fputs((commands + "\n").c_str(), pipe);
    REQUIRE_MESSAGE(pclose(pipe) == 0, commands.substr(0, 500));
}

std::string Machine::output_of(const std::string& command) {
    FILE* pipe = popen(command.c_str(), "r");
    std::string output;
    for (int c = 0; (c = std::fgetc(pipe)) != EOF;) output += static_cast<char>(c);
    REQUIRE(pclose(pipe) == 0);
    return output;
}

fib::Action Machine::gateway(net::Family family, int number) {
    return fib::Action::via(
        link, test::ip((family == net::Family::ipv4 ? "192.0.2." : "fe80::") + std::to_string(number)));
}

fib::Action Machine::kernel_lookup(const net::Address& dst, const net::Address& src) {
    const auto bits = static_cast<std::uint8_t>(dst.bits());
    netlink::Message query(RTM_GETROUTE, 0, rtmsg{netlink::af_of(dst.family()), bits, bits});
    query.put(RTA_DST, dst).put(RTA_SRC, src).put(RTA_IIF, link + 1);
    fib::Action action{fib::Action::Kind::reject};
    socket_->request(query, [&](const nlmsghdr& reply) {
        const auto gateway = netlink::AttributeList::after<rtmsg>(reply).address(RTA_GATEWAY, dst.family());
        if (gateway) action = fib::Action::via(link, *gateway);
    });
    return action;
}

std::vector<fib::Route> Machine::restart() {
    sync_.reset();
    tables = kernel::open_tables();
    sync_.emplace(
        *tables, fibs, [this] { return now_; }, [](const net::Prefix&) {});
    sync_->follow({kernel::main_table}, {});
    std::vector<fib::Route> found;
    sync_->load([&](std::uint32_t, const fib::Route& route) { found.push_back(route); });
    return found;
}

// The clock jumps to each audit that is wanted, and never reaches a routine one.
void Machine::settle() {
    do {
        for (const net::Family family : net::families) {
            if (tables->wants_audit(family) && !sync_->has_work())
                now_ = std::max(now_, sync_->next_audit(family));
        }
        sync_->read();
        for (const kernel::Refusal& refusal : sync_->write([](std::uint32_t, const net::Prefix&) {}))
            refusals.push_back(refusal);
    } while (sync_->has_work() || tables->awaits_audit());
}

void Machine::audit() {
    for (const net::Family family : net::families) tables->request_audit(family);
    settle();
}

}  // namespace xbabel::test
