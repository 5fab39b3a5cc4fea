// How fast routes come and move. Times are virtual, with 1 ms on every link.
#include "scenes.hpp"

namespace xbabel::sim {
namespace {

TEST_CASE("a line of five routers carries traffic within a tenth of a second of starting") {
    for (const auto& keys : {std::vector<babel::Key>{}, {key("site")}}) {
        Network network = line(5, {.keys = keys});
        for (int node = 0; node < 5; ++node) {
            network.run(300ms);
            network.start(node);
        }
        CHECK(network.run_until([&] { return find_wrong_route(network).empty(); },
                                keys.empty() ? 100ms : 250ms));
    }
}

TEST_CASE("after carrier loss, a path that needs a new seqno is in use within a few round trips") {
    for (const int detour : {2, 5}) {
        for (const int segment : {0, 1}) {
            Network network = ring(detour);
            settle(network);
            const std::uint16_t seqno = network.router(2).seqno();
            const Flow& flow = network.watch(0, target_host, any_host);
            network.set_carrier(segment, false);
            network.run(1s);
            CHECK(flow.outage < 30ms);
            CHECK(network.router(2).seqno() == static_cast<std::uint16_t>(seqno + 1));
        }
    }
}

TEST_CASE("with Hellos every 50 ms, a silent failure costs under 150 ms") {
    Network network = ring(2, with_hellos(50ms));
    settle(network);
    const Flow& flow = network.watch(0, target_host, any_host);
    network.segments[0].loss = 1;
    network.run(1s);
    CHECK(flow.interruptions == 1);
    CHECK(flow.outage < 150ms);
}

TEST_CASE("a link that bounces is used again at once") {
    Network network = line(3);
    settle(network);
    network.set_carrier(1, false);
    network.run(100ms);
    network.set_carrier(1, true);
    CHECK(network.run_until([&] { return find_wrong_route(network).empty(); }, 100ms));
}

TEST_CASE("two gateways on one link are each seen under their own router-id, one hop away") {
    Network network(3);
    network.connect({0, 1, 2});
    network.originate(1, test::pair("0.0.0.0/0"));
    network.originate(2, test::pair("0.0.0.0/0", "::/0"));
    settle(network);
    const auto pairs = network.router(0).pairs(std::nullopt, 10);
    REQUIRE(pairs.size() == 1);
    REQUIRE(pairs[0].routes.size() == 2);
    for (const babel::RouteView& route : pairs[0].routes) {
        const int gateway = route.neighbour.address == Network::address_of(1) ? 1 : 2;
        CHECK(route.router_id == network.router(gateway).router_id());
        CHECK(route.metric == 96);
    }
}

TEST_CASE("each IPv4 source leaves by the gateway that announces it") {
    Network network(3);
    network.connect({0, 1, 2});
    network.originate(1, test::pair("0.0.0.0/0", "198.18.1.0/24"));
    network.originate(2, test::pair("0.0.0.0/0", "198.18.2.0/24"));
    settle(network);
    CHECK(network.trace(0, test::ip("192.0.2.1"), test::ip("198.18.1.9")) == Path{0, 1});
    CHECK(network.trace(0, test::ip("192.0.2.1"), test::ip("198.18.2.9")) == Path{0, 2});
    CHECK(network.trace(0, test::ip("192.0.2.1"), test::ip("198.18.3.9")).empty());
}

TEST_CASE("a retracted prefix is held, and only then follows the default that points back") {
    Network network = line(3);
    network.originate(0, test::pair("::/0"));
    settle(network);
    network.withdraw(2, target);
    network.run(50s);
    CHECK(network.forwarding(1, target).kind == Kind::unreachable);
    CHECK(path_to_target(network, 1).empty());
    network.run(10s);
    CHECK(network.forwarding(1, target).kind == Kind::gone);
    CHECK(path_to_target(network, 1) == Path{1, 0});
}

TEST_CASE("origins that start at seqno 65534 and 40000 stay reachable as they are asked for new ones") {
    for (const int first : {65534, 40000}) {
        Network network = ring(2);
        network.nodes[2].saved = {{1, 2, 3, 4, 5, 6, 7, 8}, static_cast<std::uint16_t>(first)};
        settle(network);
        for (int round = 0; round < 4; ++round) {
            network.set_carrier(0, false);
            network.run(100ms);
            CHECK(path_to_target(network) == Path{0, 3, 4, 2});
            network.set_carrier(0, true);
            converge(network, 5min);
        }
        CHECK(static_cast<std::uint16_t>(network.router(2).seqno() - first) >= 4);
        CHECK(static_cast<std::uint16_t>(network.router(2).seqno() - first) <= 8);
    }
}

TEST_CASE("a best next hop that flips 100 times is replaced without an interruption") {
    Network network = ring(1);
    network.nodes[0].settings.smoothing_half_life = {};
    settle(network);
    const Flow& flow = network.watch(0, target_host, any_host);
    for (int flip = 0; flip < 100; ++flip) {
        network.nodes[2].attachments[0].settings.rxcost = flip % 2 == 0 ? 500 : 10;
        network.reconfigure(2);
        network.run(500ms);
        REQUIRE(path_to_target(network) == Path{0, flip % 2 == 0 ? 3 : 1, 2});
    }
    CHECK(flow.interruptions == 0);
}

TEST_CASE("when all is withdrawn, the tables empty themselves") {
    Network network = ring(3, {.split_horizon = false});
    settle(network);
    network.withdraw(2, target);
    network.run(4min);
    for (int node = 0; node < network.size(); ++node) {
        const babel::TableSizes& sizes = network.router(node).sizes();
        CHECK(network.router(node).pairs(std::nullopt, 1).empty());
        CHECK(sizes.of(net::Family::ipv6, false) == babel::RouteCounts{});
        CHECK(sizes.sources + sizes.requests == 0);
    }
}

}  // namespace
}  // namespace xbabel::sim
