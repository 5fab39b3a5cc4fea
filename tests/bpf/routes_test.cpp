// Kinds of route, and the neighbours behind them.
#include "rig.hpp"

namespace xbabel::test {
namespace {

using Kind = fib::Action::Kind;
using Neighbours = std::vector<dataplane::NeighbourAddress>;

constexpr net::MacAddress host_mac = {2, 0xdd, 0, 0, 0, 1};

TEST_CASE_FIXTURE(Rig, "a route that the fast path cannot follow hides the default, and names its reason") {
    for (const auto family : both_families) {
        const Datagram datagram = sample(family);
        CHECK(fate(datagram) == "no_route");
        route(net::PrefixPair(net::Prefix::any(family)), gateway_on(wan));
        for (const auto& [action, reason] :
             std::map<fib::Action, std::string>{{{Kind::local}, "local"},
                                                {{Kind::reject}, "reject_route"},
                                                {{Kind::kernel}, "kernel_route"},
                                                {fib::Action::on_link(999), "unknown_interface"},
                                                {gateway_on(lan), "same_interface"}}) {
            route(net::PrefixPair(network(family, 2)), action);
            CHECK(fate(datagram) == reason);
            // An explanation knows no ingress.
            CHECK(plane.explain(datagram.dst, datagram.src).reason == (action.ifindex == lan ? "" : reason));
        }
    }
}

TEST_CASE_FIXTURE(Rig,
                  "a packet leaves by the device that it came in on where the kernel sends no redirects") {
    route(pair("0.0.0.0/0"), gateway_on(lan));
    edit_device(lan, [](auto& device) { device.ipv4.sends_redirects = false; });
    check_sent(sample(net::Family::ipv4), lan);
}

TEST_CASE_FIXTURE(Rig, "an IPv4 packet from one of the machine's own addresses is the kernel's") {
    route_samples();
    const Datagram datagram = sample(net::Family::ipv4);
    const net::PrefixPair own(net::Prefix::host(datagram.src));
    route(own, {Kind::local});
    CHECK(fate(datagram) == "special_address");
    check_sent({host(net::Family::ipv4, 1, 2), datagram.dst}, wan);
    route(pair("198.18.17.0/24"), {Kind::local});  // it shares the last bits of its addresses with network 1
    CHECK(fate({ip("198.18.17.200"), datagram.dst}) == "special_address");
    unroute(own);
    check_sent(datagram, wan);
}

TEST_CASE_FIXTURE(Rig, "without its neighbour a packet reaches the kernel unedited, and then resumes") {
    const dataplane::NeighbourAddress gateway{wan, ip("fe80::1")};
    for (const auto family : both_families) {
        route_samples();
        CHECK((plane.unresolved_gateways().empty()));
        plane.remove_neighbour(gateway);
        CHECK(fate(sample(family)) == "no_neighbour");
        CHECK((plane.unresolved_gateways() == Neighbours{gateway}));
        plane.set_neighbour(gateway, host_mac);
        check_sent(sample(family), wan, host_mac);
    }
}

TEST_CASE_FIXTURE(Rig, "an on-link route sends to the resolved host of its own link, and to no other") {
    for (const auto family : both_families) {
        const Datagram datagram = sample(family);
        plane.set_neighbour({far, datagram.dst}, gateway_mac);
        CHECK(fate(datagram) == "no_route");
        route(net::PrefixPair(network(family, 2)), fib::Action::on_link(wan));
        CHECK(fate(datagram) == "no_neighbour");

        plane.set_neighbour({wan, datagram.dst}, host_mac);
        check_sent(datagram, wan, host_mac);
        CHECK((plane.explain(datagram.dst, datagram.src).mac == host_mac));
        CHECK(fate({datagram.src, host(family, 2, 2)}) == "no_neighbour");

        const net::PrefixPair specific(network(family, 2), network(family, 1));
        route(specific, gateway_on(far));
        check_sent(datagram, far);
        unroute(specific);
        plane.remove_neighbour({wan, datagram.dst});
        CHECK(fate(datagram) == "no_neighbour");
    }
}

TEST_CASE_FIXTURE(Rig, "an on-link route's MTU holds for its hosts") {
    const Datagram datagram = sample(net::Family::ipv6);
    route(pair("2001:db8:2::/64"), {Kind::forward, wan, {}, 1300});
    plane.set_neighbour({wan, datagram.dst}, host_mac);
    check_sent(datagram.sized(1300), wan, host_mac);
    CHECK(fate(datagram.sized(1301)) == "too_big");
}

TEST_CASE("resolved hosts leave room in the next-hop table for gateways") {
    Rig rig({.next_hops = 260});
    for (std::uint8_t i = 1; i < 255; ++i)
        rig.plane.set_neighbour({far, host(net::Family::ipv4, 9, i)}, host_mac);
    rig.route_samples();
    rig.check_sent(sample(net::Family::ipv4), wan);
}

TEST_CASE_FIXTURE(Rig, "the gateways and hosts that packets went to are reported once") {
    route_samples();
    const dataplane::NeighbourAddress busy{far, ip("198.18.3.1")};
    route(pair("198.18.3.0/24"), fib::Action::on_link(far));
    plane.set_neighbour(busy, host_mac);
    plane.set_neighbour({far, ip("198.18.3.2")}, host_mac);
    CHECK((plane.take_used_neighbours().empty()));

    check_sent(sample(net::Family::ipv6), wan);
    check_sent({ip("198.18.1.1"), busy.address}, far, host_mac);
    CHECK((plane.take_used_neighbours() == Neighbours{{wan, ip("fe80::1")}, busy}));
    CHECK((plane.take_used_neighbours().empty()));
}

TEST_CASE_FIXTURE(
    Rig, "a removed device takes its neighbours and counters along, and spares one that shared its place") {
    route_samples();
    route(pair("2001:db8:3::/48"), gateway_on(far));
    check_sent(sample(net::Family::ipv6), wan);
    plane.remove_device(wan);
    CHECK(fate(sample(net::Family::ipv6)) == "unknown_interface");
    check_sent({ip("2001:db8:1::1"), ip("2001:db8:3::1")}, far);

    edit_device(wan, [](auto&) {});
    CHECK(fate(sample(net::Family::ipv6)) == "no_neighbour");
    CHECK(counters_of(wan).bytes == 0);
}

TEST_CASE_FIXTURE(Rig, "devices past the limit are refused") {
    std::uint32_t ifindex = 100;
    while (plane.set_device({ifindex})) ++ifindex;
    CHECK(used("ports") == 1024);
    plane.remove_device(100);
    CHECK(plane.set_device({ifindex}));
}

}  // namespace
}  // namespace xbabel::test
