// Retractions that must reach the neighbour, and the loops that follow where they do not.
#include "scenes.hpp"

namespace xbabel::sim {
namespace {

const net::PrefixPair everything = test::pair("::/0");

// The line's first router originates a default, which leads back from the target.
Network line_with_default(int length, const babel::InterfaceSettings& settings = {}) {
    Network network = line(length, settings);
    network.originate(0, everything);
    network.times_loops = true;
    return network;
}

void check_no_loop(const Network& network, Duration tolerated = 0s) {
    CHECK_MESSAGE(seconds(network.longest_loop.lasted) <= seconds(tolerated),
                  network.longest_loop.description);
}

TEST_CASE("a prefix that a restart drops is retracted at once, and the others are not disturbed") {
    for (const bool planned : {true, false}) {
        Network network = line_with_default(3);
        network.originate(2, numbered_pair(2));
        settle(network);
        const Flow& kept = network.watch(0, numbered_pair(2).dst().address(), any_host);
        planned ? hold(network, 2) : network.kill(2);
        network.withdraw(2, target);
        network.run(1s);
        network.start(2);
        network.run(100ms);
        CHECK(network.forwarding(1, target).kind == Kind::unreachable);
        network.run(3min);
        check_no_loop(network);
        CHECK(kept.interruptions == 0);
    }
}

TEST_CASE("a prefix that a restart drops stays held while its retraction is being lost") {
    Network network = line_with_default(2);
    settle(network);
    hold(network, 1);
    network.withdraw(1, target);
    network.segments[0].loss = 1;
    network.start(1);
    network.run(1s);
    network.segments[0].loss = 0;
    network.run(1s);
    CHECK(network.forwarding(0, target).kind == Kind::unreachable);
    check_no_loop(network);
}

TEST_CASE("a prefix that a restart's new filter denies is retracted") {
    for (const int node : {1, 2}) {
        Network network = line(3);
        settle(network);
        hold(network, node);
        network.nodes[node].settings.filters.out = {{.dst = {target.dst()}, .allow = false}};
        network.start(node);
        network.run(3s);
        CHECK(network.forwarding(0, target).kind == Kind::unreachable);
    }
}

TEST_CASE("a router that has lost some or all of its kernel routes does not learn them back") {
    for (int variant = 0; variant < 16; ++variant) {
        CAPTURE(variant);
        babel::InterfaceSettings settings{.split_horizon = (variant & 1) != 0};
        if ((variant & 2) != 0) settings.keys = {key("site")};
        Network network = line_with_default(3, settings);
        network.originate(1, numbered_pair(1));
        settle(network);
        hold(network, 1);
        (variant & 4) != 0 ? network.clear_table(1) : network.lose_route(1, target);
        if ((variant & 8) != 0) network.lose_state(1);
        network.set_carrier(1, false);
        network.run(1s);
        network.start(1);
        network.run(2s);
        CHECK(network.forwarding(0, target).kind == Kind::unreachable);
        CHECK(network.forwarding(0, numbered_pair(1)).kind == Kind::forward);
        network.run(3min);
        // Without its state the router cannot know what to hold, until the neighbour has heard from it.
        check_no_loop(network, (variant & 12) == 8 ? 1s : 0s);
    }
}

TEST_CASE("a withdrawal while packets are lost makes no loop, and arrives soon after") {
    for (const Duration burst : {1s, 3s, 6s}) {
        for (const bool crowded : {false, true}) {
            Network network(crowded ? 8 : 2);
            Path everyone(network.size());
            std::iota(everyone.begin(), everyone.end(), 0);
            network.connect(everyone);
            network.originate(0, everything);
            network.originate(1, target);
            network.times_loops = true;
            settle(network);
            network.segments[0].loss = 1;
            network.withdraw(1, target);
            network.run(burst);
            network.segments[0].loss = 0;
            const auto has_arrived = [&] { return network.forwarding(0, target).kind == Kind::unreachable; };
            CHECK(network.run_until(has_arrived, crowded && burst > 1s ? 16s : 2s, 100ms));
            network.run(3min);
            check_no_loop(network);
        }
    }
}

TEST_CASE("a withdrawn prefix follows the default as soon as the neighbour has acknowledged") {
    Network network = line_with_default(2);
    settle(network);
    network.withdraw(1, target);
    network.run(1s);
    CHECK(network.forwarding(1, target).kind == Kind::gone);
}

TEST_CASE("a retracted default reaches a neighbour that was away") {
    Network network = line(3);
    network.originate(2, everything);
    settle(network);
    network.segments[0].loss = 1;
    network.withdraw(2, everything);
    network.run(20s);
    network.segments[0].loss = 0;
    network.run(10s);
    CHECK(network.forwarding(0, target).kind == Kind::forward);
    CHECK(network.forwarding(0, everything).kind == Kind::gone);
}

TEST_CASE("neighbours wait for as long as a pause asks, and no longer") {
    for (const auto& settings : {babel::InterfaceSettings{}, wireless}) {
        Network network = ring(2, settings);
        network.start_all();
        network.run(2min);
        hold(network, 1);
        network.run(29s);
        CHECK(path_to_target(network) == Path{0, 1, 2});
        network.run(4s);
        CHECK(path_to_target(network) == Path{0, 3, 4, 2});
    }
}

TEST_CASE("routers at rest write nothing to their disks, and yet nobody notices when one is killed") {
    Network network = line(3, {.timestamps = true});
    settle(network);
    const std::uint64_t changes = network.nodes[0].route_changes;
    for (const Duration absence : {0s, 1s, 3s, 5s}) {
        const std::uint64_t writes = network.nodes[1].disk_writes;
        network.run(1h + absence);
        CHECK(network.nodes[1].disk_writes == writes);
        network.kill(1);
        network.run(absence);
        network.start(1);
        network.run(100ms);
        CHECK(network.router(0).neighbours().at(0).reach >= 0xff00);
        network.run(20s);
    }
    CHECK(network.nodes[0].route_changes == changes);
}

}  // namespace
}  // namespace xbabel::sim
