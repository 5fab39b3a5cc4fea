#include "rig.hpp"

#include <bpf/bpf.h>
#include <linux/pkt_cls.h>

namespace xbabel::test {
namespace {

const dataplane::Options& in_test_network(const dataplane::Options& options) {
    enter_test_network();
    return options;
}

Verdict verdict_of(Hook hook, int code) {
    const bool is_xdp = hook == Hook::xdp;
    if (code == (is_xdp ? int{XDP_REDIRECT} : TC_ACT_REDIRECT)) return Verdict::redirect;
    if (code == (is_xdp ? int{XDP_DROP} : TC_ACT_SHOT)) return Verdict::drop;
    // With any other code, the next tc program would not see the packet.
    REQUIRE(code == (is_xdp ? int{XDP_PASS} : TC_ACT_UNSPEC));
    return Verdict::pass;
}

}  // namespace

std::size_t scaled(std::size_t size) {
    const char* divisor = std::getenv("XBABEL_TEST_DIVISOR");
    return divisor == nullptr ? size : std::max<std::size_t>(size / std::stoul(divisor), 1);
}

net::Address host(net::Family family, std::uint8_t network, std::uint8_t number) {
    return ip(family == net::Family::ipv4 ? fmt::format("198.18.{}.{}", network, number)
                                          : fmt::format("2001:db8:{:x}::{:x}", network, number));
}

net::Prefix network(net::Family family, std::uint8_t network) {
    return {host(family, network), family == net::Family::ipv4 ? 24U : 48U};
}

Datagram sample(net::Family family) { return {host(family, 1), host(family, 2)}; }

Rig::Rig(const dataplane::Options& options) : plane(in_test_network(options)) {
    for (const Link link : {lan, wan, far, tunnel, other_tunnel}) {
        dataplane::Device& device = devices_[link];
        device.ifindex = link;
        device.tc_attached = false;
        device.xdp_transmit = is_ethernet(link);
        if (is_ethernet(link)) device.mac = mac_of(link);
        REQUIRE(plane.set_device(device));
    }
    plane.renew_lease(std::chrono::hours(1));
}

fib::Action Rig::gateway_on(Link link) {
    plane.set_neighbour({link, ip("fe80::1")}, gateway_mac);
    return fib::Action::via(link, ip("fe80::1"));
}

void Rig::route_samples() {
    for (const auto family : both_families) {
        route(net::PrefixPair(network(family, 1)), gateway_on(lan));
        route(net::PrefixPair(network(family, 2)), gateway_on(wan));
    }
}

void Rig::route(const net::PrefixPair& pair, const fib::Action& action) {
    fib.set({pair, {.action = action}});
    apply_changes();
}

void Rig::unroute(const net::PrefixPair& pair) {
    fib.erase(pair, fib::Origin::babel);
    apply_changes();
}

void Rig::apply_changes() {
    for (const auto& dst : fib.take_changes()) plane.update(fib.destination(dst));
    while (plane.maintain()) {
    }
}

Result Rig::run(Hook hook, const Bytes& frame, std::uint32_t gso_size) const {
    return run_program(hook, hook == Hook::xdp ? plane.programs().xdp : plane.programs().tc, frame, gso_size);
}

Bytes as_sent(Hook hook, Bytes frame) {
    if (hook == Hook::xdp && frame.size() < 60) frame.resize(60);
    return frame;
}

Result run_program(Hook hook, int program, const Bytes& frame, std::uint32_t gso_size) {
    Bytes output(frame.size() + 64);
    xdp_md xdp{.data_end = static_cast<std::uint32_t>(frame.size()), .ingress_ifindex = lan};
    __sk_buff skb{.ifindex = lan, .gso_size = gso_size};
    const bool is_xdp = hook == Hook::xdp;
    void* context = is_xdp ? static_cast<void*>(&xdp) : &skb;
    const std::uint32_t context_size = is_xdp ? sizeof(xdp) : sizeof(skb);
    bpf_test_run_opts options{.sz = sizeof(options),
                              .data_in = frame.data(),
                              .data_out = output.data(),
                              .data_size_in = static_cast<std::uint32_t>(frame.size()),
                              .data_size_out = static_cast<std::uint32_t>(output.size()),
                              .ctx_in = context,
                              .ctx_out = context,
                              .ctx_size_in = context_size,
                              .ctx_size_out = context_size};
    REQUIRE(bpf_prog_test_run_opts(program, &options) == 0);
    output.resize(options.data_size_out);
    return {verdict_of(hook, static_cast<int>(options.retval)), output, skb.priority};
}

std::string Rig::fate_at(Hook hook, const Bytes& frame, std::uint32_t gso_size) const {
    const auto before = plane.counters().passed;
    const Result result = run(hook, frame, gso_size);
    const auto after = plane.counters().passed;
    std::string fate;
    if (result.verdict == Verdict::redirect) fate = "forwarded";
    if (result.verdict == Verdict::drop) fate = "dropped";
    if (result.verdict == Verdict::pass) CHECK(result.frame == frame);
    for (std::size_t i = 0; i < after.size(); ++i) {
        for (auto count = before[i].packets; count < after[i].packets; ++count) fate += after[i].reason;
    }
    return fate;
}

std::string Rig::fate(const Bytes& frame) const {
    std::string under_xdp = fate_at(Hook::xdp, frame);
    CHECK(fate_at(Hook::tc, frame) == under_xdp);
    return under_xdp;
}

void Rig::check_sent(const Datagram& datagram, Link egress, const net::MacAddress& to) const {
    for (const Hook hook : both_hooks) {
        INFO(datagram.dst, " from ", datagram.src, " at hook ", hook);
        const Result result = run(hook, datagram.frame(mac_of(lan), sender_mac));
        CHECK(result.verdict == Verdict::redirect);
        CHECK(result.frame == as_sent(hook, datagram.forwarded().frame(to, mac_of(egress))));
    }
}

std::uint64_t Rig::passed(std::string_view reason) const {
    const auto all = plane.counters().passed;
    const auto found = std::ranges::find(all, reason, &dataplane::ReasonCounter::reason);
    REQUIRE((found != all.end()));
    return found->packets;
}

dataplane::DeviceCounters Rig::counters_of(Link link) const {
    const auto all = plane.counters().devices;
    const auto found = std::ranges::find(all, link, &dataplane::DeviceCounters::ifindex);
    REQUIRE((found != all.end()));
    return *found;
}

std::uint64_t Rig::used(std::string_view map) const {
    const auto all = plane.usage();
    const auto found = std::ranges::find(all, map, &dataplane::MapUsage::map);
    REQUIRE((found != all.end()));
    return found->used;
}

}  // namespace xbabel::test
