// Real packets through attached programs, for what a test run cannot show: where a redirect goes, devices
// without a link header, and the kernel's own view of segments and tags.
#include <bpf/libbpf.h>
#include <linux/if_link.h>

#include "rig.hpp"

namespace xbabel::test {
namespace {

class Attached {
public:
    Attached(const Rig& rig, Hook hook, Link link) : hook_(hook) {
        // libbpf refuses options whose padding is not zero.
        std::memset(&tc_, 0, sizeof(tc_));
        tc_.sz = sizeof(tc_);
        tc_.ifindex = static_cast<int>(link);
        tc_.attach_point = BPF_TC_INGRESS;
        const auto programs = rig.plane.programs();
        if (hook == Hook::xdp) {
            REQUIRE(bpf_xdp_attach(tc_.ifindex, programs.xdp, XDP_FLAGS_DRV_MODE, nullptr) == 0);
            return;
        }
        bpf_tc_opts filter;
        std::memset(&filter, 0, sizeof(filter));
        filter.sz = sizeof(filter);
        filter.prog_fd = programs.tc;
        REQUIRE(bpf_tc_hook_create(&tc_) == 0);
        REQUIRE(bpf_tc_attach(&tc_, &filter) == 0);
    }
    ~Attached() {
        tc_.attach_point = static_cast<bpf_tc_attach_point>(BPF_TC_INGRESS | BPF_TC_EGRESS);
        if (hook_ == Hook::tc) bpf_tc_hook_destroy(&tc_);
        if (hook_ == Hook::xdp) bpf_xdp_detach(tc_.ifindex, XDP_FLAGS_DRV_MODE, nullptr);
    }

private:
    Hook hook_;
    bpf_tc_hook tc_;
};

void check_crossing(Rig& rig, Link ingress, Link egress) {
    for (const auto family : both_families) {
        INFO("from link ", ingress, " to link ", egress);
        rig.route(net::PrefixPair(network(family, 2)),
                  is_ethernet(egress) ? rig.gateway_on(egress) : fib::Action::on_link(egress));
        for (const std::size_t size : {60, 1500}) {
            const Datagram sent = sample(family).sized(size);
            device(ingress).inject(is_ethernet(ingress) ? sent.frame(mac_of(ingress), sender_mac)
                                                        : sent.bytes());
            const Datagram expected = sent.forwarded();
            CHECK(device(egress).take() ==
                  (is_ethernet(egress) ? expected.frame(gateway_mac, mac_of(egress)) : expected.bytes()));
        }
    }
}

TEST_CASE_FIXTURE(Rig, "a redirect from native XDP leaves by the route's device") {
    const Attached attached(*this, Hook::xdp, lan);
    for (const Link egress : {wan, far}) check_crossing(*this, lan, egress);
    CHECK(counters_of(wan).xdp_packets == 4);
}

TEST_CASE_FIXTURE(Rig, "tc forwards between Ethernet and tunnels in every combination") {
    for (const Link ingress : {lan, tunnel}) {
        const Attached attached(*this, Hook::tc, ingress);
        for (const Link egress : {wan, other_tunnel}) check_crossing(*this, ingress, egress);
    }
}

TEST_CASE_FIXTURE(Rig, "a tag that the kernel has taken out of the frame still counts") {
    route_samples();
    const Attached attached(*this, Hook::tc, lan);
    Bytes frame = sample(net::Family::ipv4).frame(mac_of(lan), sender_mac);
    frame.insert(frame.begin() + 12, {0x81, 0, 0, 7});
    device(lan).inject(frame);
    CHECK(passed("vlan") == 1);
}

TEST_CASE_FIXTURE(Rig, "a GSO packet from a tunnel leaves an Ethernet device as segments") {
    route_samples();
    const Attached attached(*this, Hook::tc, tunnel);
    Datagram merged = sample(net::Family::ipv6).sized(60 + 3 * 1440);
    merged.protocol = IPPROTO_TCP;
    merged.payload[12] = 5 << 4;
    merged.payload[13] = 0x10;  // ACK
    constexpr std::uint8_t needs_checksum = 1;
    constexpr std::uint8_t tcp_in_ipv6 = 4;
    device(tunnel).inject(merged.bytes(), {needs_checksum, tcp_in_ipv6, 60, 1440, 40, 16});

    const Bytes expected = merged.sized(1500).forwarded().frame(gateway_mac, mac_of(wan));
    for (int i = 0; i < 3; ++i) {
        const Bytes segment = device(wan).take();
        REQUIRE(segment.size() == expected.size());
        CHECK(std::equal(segment.begin(), segment.begin() + 54, expected.begin()));
        CHECK(std::equal(segment.begin() + 74, segment.end(), expected.begin() + 74));
    }
}

}  // namespace
}  // namespace xbabel::test
