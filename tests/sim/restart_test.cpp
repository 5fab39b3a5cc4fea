// Restarts and drains. A watched flow is traced after every step, so no gap is too short to be seen.
#include "scenes.hpp"

namespace xbabel::sim {
namespace {

std::uint64_t all_route_changes(const Network& network) {
    std::uint64_t sum = 0;
    for (const Node& node : network.nodes) sum += node.route_changes;
    return sum;
}

TEST_CASE("a router that is killed for a second changes no route anywhere, with or without keys") {
    for (const auto& keys : {std::vector<babel::Key>{}, {key("site")}}) {
        Network network = line(3, {.keys = keys});
        settle(network);
        const std::uint64_t changes = all_route_changes(network);
        for (int round = 0; round < 21; ++round) {
            network.kill(round % 3);
            network.run(1s);
            network.start(round % 3);
            network.run(2300ms);
            REQUIRE(std::ranges::none_of(network.router(round % 3).pairs(std::nullopt, 9),
                                         &babel::PairView::adopted));
        }
        network.run(5min);
        CHECK(all_route_changes(network) == changes);
    }
}

TEST_CASE("after an announced pause, neighbours wait a minute for the successor") {
    Network network = line(3, with_hellos(1s));
    settle(network);
    const std::uint64_t changes = all_route_changes(network);
    network.act(1, [](babel::Router& router, Time now) { router.announce_pause(1min, now); });
    finish(network, 1);
    network.run(1min - 100ms);
    network.start(1);
    network.run(2min);
    CHECK(all_route_changes(network) == changes);
}

TEST_CASE("an adopted route that nobody announces again is held, and then removed") {
    Network network = line(3);
    settle(network);
    network.kill(1);
    network.withdraw(2, target);
    network.run(1s);
    network.start(1);
    network.run(3s);
    CHECK(network.forwarding(1, target).kind == Kind::unreachable);
    CHECK(network.forwarding(0, target).kind == Kind::unreachable);
    network.run(1min);
    CHECK(network.forwarding(1, target).kind == Kind::gone);
}

TEST_CASE("a restarted router whose next hop has died does not take its own route back from downstream") {
    Network network = ring(5, {.split_horizon = false});
    settle(network);
    network.kill(1);
    network.segments[1].loss = 1;
    network.run(1s);
    network.start(1);
    converge(network, 20s);
    CHECK(path_to_target(network, 1) == Path{1, 0, 3, 4, 5, 6, 7, 2});
}

TEST_CASE("a router that returns with its router-id and no state is reachable within three Hellos") {
    for (int attempt = 0; attempt < 16; ++attempt) {
        CAPTURE(attempt);
        Network network = line(4, {.split_horizon = attempt % 2 == 0});
        network.random.seed(attempt);
        network.nodes[3].settings.router_id = {{2, 0, 0, 0, 0, 0, 0, 1}};
        settle(network);
        network.kill(3);
        network.clear_table(3);
        network.lose_state(3);
        network.run(attempt < 8 ? 1s : 70s);
        network.start(3);
        network.run(12s);
        const Flow& flow = network.watch(0, target_host, any_host);
        network.run(5min);
        CHECK(flow.interruptions == 0);
    }
}

TEST_CASE("a drain moves traffic to a path that was unfeasible or unknown, without a gap") {
    for (const int detour : {1, 2, 3, 6}) {
        for (const bool split_horizon : {true, false}) {
            CAPTURE(detour);
            CAPTURE(split_horizon);
            Network network = ring(detour, {.split_horizon = split_horizon});
            settle(network);
            const int leaving = path_to_target(network).at(1);
            const Flow& flow = network.watch(0, target_host, any_host);
            network.act(leaving, [](babel::Router& router, Time now) { router.drain(now); });
            finish(network, leaving);
            network.clear_table(leaving);
            network.run(2min);
            CHECK(flow.interruptions == 0);
        }
    }
}

TEST_CASE("a drain that ends in a pause leaves no gap, whether the router goes or a successor comes") {
    for (const bool has_detour : {true, false}) {
        CAPTURE(has_detour);
        Network network = has_detour ? ring(3) : line(3);
        settle(network);
        const Flow& flow = network.watch(0, target_host, any_host);
        network.act(1, [](babel::Router& router, Time now) { router.drain_and_pause(30s, now); });
        finish(network, 1);
        if (has_detour) network.clear_table(1);
        network.run(25s);
        network.start(1);
        network.run(3min);
        CHECK(flow.interruptions == 0);
        CHECK(path_to_target(network) == Path{0, 1, 2});
    }
}

TEST_CASE("a drain among radios leaves no gap either") {
    for (const int detour : {1, 2, 3, 6}) {
        CAPTURE(detour);
        Network network = ring(detour, wireless);
        settle(network);
        const int leaving = path_to_target(network).at(1);
        const Flow& flow = network.watch(0, target_host, any_host);
        network.act(leaving, [](babel::Router& router, Time now) { router.drain(now); });
        finish(network, leaving);
        network.clear_table(leaving);
        network.run(2min);
        CHECK(flow.interruptions == 0);
    }
}

TEST_CASE("a drain ends early once every neighbour is seen to have moved, and not before") {
    for (const bool has_detour : {true, false}) {
        Network network = has_detour ? ring(2) : line(3);
        settle(network);
        network.act(1, [](babel::Router& router, Time now) { router.drain(now); });
        network.run(3s);
        CHECK(network.router(1).is_finished() == has_detour);
    }
}

TEST_CASE("a draining gateway hands its default over to another one without a gap") {
    Network network = line(5);
    network.originate(1, target);
    settle(network);
    const Flow& flow = network.watch(2, target_host, any_host);
    network.act(1, [](babel::Router& router, Time now) { router.drain(now); });
    finish(network, 1);
    CHECK(path_to_target(network, 2) == Path{2, 3, 4});
    CHECK(network.forwarding(0, target).kind == Kind::unreachable);
    CHECK(flow.interruptions == 0);
}

TEST_CASE("a drain ends in time, and still forwards, when a neighbour does not answer") {
    Network network = line(3);
    settle(network);
    network.segments[0].loss = 1;
    network.act(1, [](babel::Router& router, Time now) { router.drain(now); });
    finish(network, 1);
    CHECK(network.forwarding(1, target).kind == Kind::forward);
}

}  // namespace
}  // namespace xbabel::sim
