// The choices for hardware, which no namespace has.
#include <doctest/doctest.h>
#include <linux/if_arp.h>
#include <linux/if_link.h>

#include "plan/link.hpp"

namespace xbabel::fastpath {
namespace {

using dataplane::Admission;
using dataplane::Mode;

// As Linux reports them from 6.3 on.
constexpr std::uint64_t single_buffer_features = 0x07;
constexpr std::uint64_t all_features = 0x6f;

LinkSituation nic() {
    const IpSettings ip{.enabled = true, .forwarding = true, .forwarding_anywhere = true, .mtu = 1500};
    return {
        .link = {.index = 2,
                 .name = "eth0",
                 .hardware_type = ARPHRD_ETHER,
                 .mac = net::MacAddress{2},
                 .mtu = 1500,
                 .up = true,
                 .running = true,
                 .resolves_neighbours = true},
        .facts = {.ipv4 = ip, .ipv6 = ip, .driver = assess_driver({"mlx5_core", all_features, true, true})},
        .settings = dataplane::LinkSettings{}};
}

LinkPlan attached(const LinkSituation& situation, const std::vector<Obstacle>& shared = {}) {
    const Mode mode = choose_hook(situation).mode;
    return plan_link(situation, {.state = {.xdp = mode == Mode::xdp, .tc = mode != Mode::off}}, shared, true);
}

bool mentions(const std::string& text, std::string_view words) {
    return text.find(words) != std::string::npos;
}

TEST_CASE("auto gives a driver with native XDP both directions") {
    const LinkPlan plan = attached(nic());
    CHECK(plan.hook == "xdp");
    CHECK(plan.reason ==
          "the driver mlx5_core has native XDP; what XDP sends here skips the qdisc, unless "
          "\"dataplane\" is \"tc\"");
    CHECK(plan.device.xdp_transmit);
    CHECK(plan.obstacles.empty());
}

TEST_CASE("auto gives tc to a driver that cannot redirect, and XDP sends nothing there") {
    LinkSituation situation = nic();
    situation.facts.driver.xdp_redirects = false;
    CHECK(attached(situation).hook == "tc");
    CHECK_FALSE(attached(situation).device.xdp_transmit);
    situation.settings->mode = Mode::xdp;
    CHECK_FALSE(attached(situation).device.xdp_receive);
}

LinkSituation nic_with(const DriverReport& report) {
    LinkSituation situation = nic();
    situation.facts.driver = assess_driver(report);
    return situation;
}

TEST_CASE("auto takes XDP only where it leaves the MTU free") {
    for (const char* name : {"igb", "ixgbe", "ice", "i40e", "mlx5_core", "virtio_net"}) {
        for (const auto features : {std::optional<std::uint64_t>(), std::optional(single_buffer_features)}) {
            LinkSituation situation = nic_with({name, features});
            CHECK(attached(situation).hook == "tc");
            CHECK(mentions(attached(situation).reason, "jumbo"));
            situation.settings->mode = Mode::xdp;
            CHECK(attached(situation).hook == "xdp");
            situation.link.mtu = 9000;
            CHECK(attached(situation).hook == "tc");
            situation.link.xdp_program = 7;
            CHECK(mentions(attached(situation).obstacles.at(0).remedy, "lower the MTU"));
        }
    }
    for (LinkSituation situation : {nic_with({"mvneta"}), nic_with({"virtio_net", all_features})}) {
        situation.link.mtu = 9000;
        CHECK(attached(situation).hook == "xdp");
    }
}

TEST_CASE("auto gives tc to a driver that may reset the NIC for each new program") {
    for (const char* name :
         {"bnxt_en", "qede", "fsl_enetc", "fsl_dpaa2_eth", "igc", "netsec", "unheard_of"}) {
        LinkSituation situation = nic_with({name, all_features});
        situation.facts.inherits_xdp = true;
        CHECK(attached(situation).hook == "tc");
        CHECK(mentions(attached(situation).reason, "reset"));
        situation.settings->mode = Mode::xdp;
        CHECK(attached(situation).hook == "xdp");
        CHECK(mentions(attached(situation).reason, "reset"));
    }
}

TEST_CASE("an upgrade does not reset a NIC to take XDP off it") {
    LinkSituation situation = nic_with({"ixgbe"});
    situation.facts.inherits_xdp = true;
    CHECK(attached(situation).hook == "xdp");
}

TEST_CASE("a driver without XDP transmit still receives by XDP") {
    LinkSituation situation = nic();
    situation.facts.driver.xdp_transmits = false;
    CHECK(attached(situation).hook == "xdp");
    CHECK_FALSE(attached(situation).device.xdp_transmit);
}

TEST_CASE("XDP takes no frame whose tag the NIC may have stripped") {
    LinkSituation situation = nic();
    SUBCASE("a VLAN is configured") { situation.stacked_kinds = {"vlan"}; }
    SUBCASE("a macvlan may have one") { situation.stacked_kinds = {"macvlan"}; }
    SUBCASE("i40e only claims to filter") {
        situation.facts.driver = assess_driver({"i40e", all_features, true, true});
    }
    SUBCASE("the NIC is promiscuous") { situation.link.promiscuous = true; }
    SUBCASE("the NIC lets all tags in") { situation.facts.driver.filters_vlan_tags = false; }
    CHECK(attached(situation).hook == "tc");
    CHECK(mentions(attached(situation).reason, "ethtool -K eth0 rxvlan off"));
    situation.facts.driver.strips_vlan_tags = false;
    CHECK(attached(situation).hook == "xdp");
}

TEST_CASE("links that need the route, or that belong to another, are the kernel's in both directions") {
    LinkSituation situation = nic();
    SUBCASE("a VRF") { situation.link.kind = "vrf"; }
    SUBCASE("a bond's port") { situation.link.master = 9; }
    SUBCASE("an ipvlan's parent") { situation.stacked_kinds = {"ipvlan"}; }
    SUBCASE("a kind that is not known") { situation.link.kind = "newfangled"; }
    SUBCASE("the parent of a kind that is not known") { situation.stacked_kinds = {"newfangled"}; }
    SUBCASE("the parent of a macvlan that takes every frame") {
        situation.stacked_kinds = stacking_of({.kind = "macvlan", .macvlan_mode = MACVLAN_MODE_PASSTHRU});
    }
    SUBCASE("an xfrm interface") {
        situation.link = {.name = "xfrm0", .kind = "xfrm", .hardware_type = ARPHRD_NONE};
    }
    SUBCASE("a tunnel without a fixed remote end") {
        situation.link = {.name = "sit0", .kind = "sit", .hardware_type = ARPHRD_SIT};
    }
    const LinkPlan plan = attached(situation);
    CHECK(plan.hook == "off");
    CHECK(plan.device.ipv4.egress == Admission::unsupported);
    CHECK(plan.device.ipv6.ingress == Admission::unsupported);
    REQUIRE(plan.obstacles.size() == 1);
    CHECK(plan.obstacles[0].reason == Obstacle::Reason::link_type);
}

TEST_CASE("bypass_firewall overrides a firewall and nothing else, in whichever order they are found") {
    const Obstacle firewall{Obstacle::Reason::firewall};
    const Obstacle ipsec{Obstacle::Reason::ipsec, net::Family::ipv4};
    for (const auto& shared : {std::vector{firewall, ipsec}, std::vector{ipsec, firewall}}) {
        CHECK(attached(nic(), shared).device.ipv4.ingress == Admission::ipsec);
        CHECK(attached(nic(), shared).device.ipv6.ingress == Admission::bypass_only);
    }
}

TEST_CASE("what cannot be read closes the fast path") {
    LinkSituation situation = nic();
    std::vector<Obstacle> shared;
    SUBCASE("a guard") { shared.push_back({Obstacle::Reason::unavailable}); }
    SUBCASE("the sysctls") { situation.facts.sysctls_readable = false; }
    SUBCASE("the tc filters") { situation.facts.tc.readable = false; }
    CHECK(attached(situation, shared).device.ipv4.ingress == Admission::unsupported);
    CHECK(attached(situation, shared).device.ipv6.ingress == Admission::unsupported);
}

}  // namespace
}  // namespace xbabel::fastpath
