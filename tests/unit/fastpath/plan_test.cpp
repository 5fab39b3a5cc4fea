// The choices for hardware, which no namespace has.
#include <doctest/doctest.h>
#include <linux/if_arp.h>
#include <linux/if_link.h>

#include "plan.hpp"

namespace xbabel::fastpath {
namespace {

using dataplane::Admission;
using dataplane::Mode;

LinkSituation nic() {
    const IpSettings ip{.enabled = true, .forwarding = true, .forwarding_anywhere = true, .mtu = 1500};
    return {.link = {.index = 2,
                     .name = "eth0",
                     .hardware_type = ARPHRD_ETHER,
                     .mac = net::MacAddress{2},
                     .mtu = 1500,
                     .up = true,
                     .running = true,
                     .resolves_neighbours = true},
            .facts = {.ipv4 = ip, .ipv6 = ip, .driver = {"ixgbe", true, true, true, true}},
            .settings = dataplane::LinkSettings{}};
}

PortPlan attached(const LinkSituation& situation, const std::vector<Obstacle>& shared = {}) {
    const Mode mode = choose_hook(situation).mode;
    return plan_port(situation, {.state = {.xdp = mode == Mode::xdp, .tc = mode != Mode::off}}, shared, true);
}

bool mentions(const std::string& text, std::string_view words) {
    return text.find(words) != std::string::npos;
}

TEST_CASE("auto gives a driver with native XDP both directions") {
    const PortPlan plan = attached(nic());
    CHECK(plan.hook == "xdp");
    CHECK(plan.reason == "the driver ixgbe has native XDP");
    CHECK(plan.port.xdp_transmit);
    CHECK(plan.obstacles.empty());
}

TEST_CASE("auto gives tc to a driver that cannot redirect, and XDP sends nothing there") {
    LinkSituation situation = nic();
    situation.facts.driver.xdp_redirects = false;
    CHECK(attached(situation).hook == "tc");
    CHECK_FALSE(attached(situation).port.xdp_transmit);
    situation.settings->mode = Mode::xdp;
    CHECK_FALSE(attached(situation).port.xdp_receive);
}

TEST_CASE("a driver without XDP transmit still receives by XDP") {
    LinkSituation situation = nic();
    situation.facts.driver.xdp_transmits = false;
    CHECK(attached(situation).hook == "xdp");
    CHECK_FALSE(attached(situation).port.xdp_transmit);
}

TEST_CASE("XDP takes no frame whose tag the NIC may have stripped") {
    LinkSituation situation = nic();
    SUBCASE("a VLAN is configured") { situation.stacked_kinds = {"vlan"}; }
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
    const PortPlan plan = attached(situation);
    CHECK(plan.hook == "off");
    CHECK(plan.port.ipv4.egress == Admission::unsupported);
    CHECK(plan.port.ipv6.ingress == Admission::unsupported);
    REQUIRE(plan.obstacles.size() == 1);
    CHECK(plan.obstacles[0].reason == Obstacle::Reason::link_type);
}

TEST_CASE("bypass_firewall overrides a firewall and nothing else, in whichever order they are found") {
    const Obstacle firewall{Obstacle::Reason::firewall};
    const Obstacle ipsec{Obstacle::Reason::ipsec, net::Family::ipv4};
    for (const auto& shared : {std::vector{firewall, ipsec}, std::vector{ipsec, firewall}}) {
        CHECK(attached(nic(), shared).port.ipv4.ingress == Admission::ipsec);
        CHECK(attached(nic(), shared).port.ipv6.ingress == Admission::bypass_only);
    }
}

TEST_CASE("what cannot be read closes the fast path") {
    LinkSituation situation = nic();
    std::vector<Obstacle> shared;
    SUBCASE("a guard") { shared.push_back({Obstacle::Reason::unavailable}); }
    SUBCASE("the sysctls") { situation.facts.sysctls_readable = false; }
    SUBCASE("the tc filters") { situation.facts.tc.readable = false; }
    CHECK(attached(situation, shared).port.ipv4.ingress == Admission::unsupported);
    CHECK(attached(situation, shared).port.ipv6.ingress == Admission::unsupported);
}

}  // namespace
}  // namespace xbabel::fastpath
