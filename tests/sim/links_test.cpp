// Links that are slow, lossy, crowded, authenticated or short of multicast.
#include <numeric>

#include "scenes.hpp"

namespace xbabel::sim {
namespace {

std::size_t selected_at(Network& network, int node) {
    return network.router(node).sizes().of(net::Family::ipv6, false).selected;
}

bool all_adjacent(Network& network) {
    for (int node = 0; node < network.size(); ++node) {
        const auto neighbours = network.router(node).neighbours();
        const auto is_up = [](const babel::NeighbourView& neighbour) { return neighbour.cost != 0xffff; };
        if (std::ranges::count_if(neighbours, is_up) != network.size() - 1) return false;
    }
    return true;
}

TEST_CASE("when delay rises everywhere, a router requests a seqno and moves once to the better path") {
    Network network = ring(1, {.timestamps = true, .max_rtt_penalty = 500});
    network.segments[2].delay = 10ms;
    settle(network);
    REQUIRE(path_to_target(network) == Path{0, 1, 2});
    const std::uint64_t changes = network.nodes[0].route_changes;
    const std::uint16_t seqno = network.router(2).seqno();
    const Flow& flow = network.watch(0, target_host, any_host);
    for (int segment = 0; segment < 4; ++segment) {
        network.segments[segment].delay = std::array{55ms, 30ms, 12ms, 40ms}.at(segment);
        network.segments[segment].jitter = 5ms;
    }
    network.run(10min);
    CHECK(path_to_target(network) == Path{0, 3, 2});
    CHECK(network.nodes[0].route_changes == changes + 1);
    CHECK(network.router(2).seqno() != seqno);
    CHECK(flow.interruptions == 0);
}

TEST_CASE("the round-trip time is measured in multicast and in unicast mode, and adds to the cost") {
    for (const bool unicast : {false, true}) {
        Network network = line(2, {.unicast = unicast, .timestamps = true, .max_rtt_penalty = 110});
        network.segments[0].delay = 30ms;
        settle(network);
        const babel::NeighbourView neighbour = network.router(0).neighbours().at(0);
        CHECK(neighbour.rtt == 60ms);
        CHECK(neighbour.cost == 96 + 50);
    }
}

TEST_CASE("ETX prefers two clean wireless hops to one that loses half") {
    Network network(3);
    for (const Path& link : {Path{0, 2}, {0, 1}, {1, 2}}) network.connect(link, wireless);
    network.originate(2, target);
    settle(network);
    REQUIRE(path_to_target(network) == Path{0, 2});
    network.segments[0].loss = 0.5;
    network.run(3min);
    CHECK(path_to_target(network) == Path{0, 1, 2});
}

TEST_CASE("with multicast 200 ms late, keys are introduced and rotated one router at a time") {
    Network network(3);
    network.connect({0, 1, 2}, with_hellos(1s));
    network.segments[0].multicast_lag = 200ms;
    network.originate(2, target);
    settle(network);
    const Flow& flow = network.watch(0, target_host, any_host);
    const babel::Key first = key("first");
    const babel::Key second = key("second", babel::MacAlgorithm::blake2s128);
    const std::vector<std::pair<std::vector<babel::Key>, bool>> stages = {
        {{first}, true}, {{first}, false}, {{first, second}, false}, {{second}, false}};
    for (const auto& [keys, permissive] : stages) {
        for (int node = 0; node < 3; ++node) {
            network.nodes[node].attachments[0].settings.keys = keys;
            network.nodes[node].attachments[0].settings.accept_unauthenticated = permissive;
            network.reconfigure(node);
            REQUIRE_FALSE(network.run_until([&] { return !all_adjacent(network); }, 5s, 20ms));
        }
    }
    CHECK(flow.interruptions == 0);
    CHECK(network.router(0).neighbours().at(0).authenticated);
    CHECK(network.router(0).statistics().rejected == babel::Statistics{}.rejected);
}

TEST_CASE("challenges complete on a link whose round trip is longer than the gap between them") {
    Network network = line(2, {.hello_interval = 250ms, .keys = {key("site")}});
    network.segments[0].delay = 400ms;
    network.start_all();
    converge(network, 5s);
}

TEST_CASE("with MTU probing, a link that drops full-size packets is avoided") {
    for (const bool probe_mtu : {false, true}) {
        Network network = ring(2, {.probe_mtu = probe_mtu});
        settle(network);
        network.segments[0].largest_packet = 1500 - 48 - 1;
        network.run(12s);
        REQUIRE_FALSE(network.run_until([&] { return path_to_target(network).at(1) != (probe_mtu ? 3 : 1); },
                                        3min, 1s));
    }
}

TEST_CASE("without multicast, one side's static peer is enough for both to route") {
    Network network = line(2);
    network.segments[0].passes_multicast = false;
    network.nodes[0].attachments[0].settings.peers = {Network::address_of(1)};
    settle(network);
    REQUIRE_FALSE(network.run_until([&] { return !find_wrong_route(network).empty(); }, 3min, 1s));
}

TEST_CASE("30 neighbours with 10% loss keep their adjacencies, and a burst of 10,000 routes stays bounded") {
    Network network(31);
    Path everyone(31);
    std::iota(everyone.begin(), everyone.end(), 0);
    network.connect(everyone);
    network.segments[0].loss = 0.1;
    network.start_all();
    REQUIRE(network.run_until([&] { return all_adjacent(network); }, 30s, 1s));
    const std::uint64_t before = network.bytes;
    REQUIRE_FALSE(network.run_until([&] { return !all_adjacent(network); }, 1min, 250ms));
    CHECK(network.bytes - before < 31 * 60 * 250);

    const std::uint64_t quiet = network.bytes;
    for (std::uint32_t number = 0; number < 10'000; ++number) network.originate(0, numbered_pair(number));
    REQUIRE_FALSE(network.run_until([&] { return !all_adjacent(network); }, 20s, 250ms));
    for (int node = 1; node < 31; ++node) CHECK(selected_at(network, node) > 9'000);
    const std::uint64_t one_table = 10'000 * 14;
    CHECK(network.bytes - quiet < 5 * one_table);
}

TEST_CASE("a router that joins a LAN of 25 costs each of the others a few packets") {
    constexpr int size = 25;
    Network network(size);
    Path everyone(size);
    std::iota(everyone.begin(), everyone.end(), 0);
    network.connect(everyone);
    for (int node = 0; node < size; ++node) network.originate(node, numbered_pair(node));
    for (int node = 1; node < size; ++node) network.start(node);
    network.run(45s);
    const auto sent = [&] { return network.bytes + 48 * network.packets; };
    const std::uint64_t before = sent();
    network.start(0);
    network.run(15s);
    CHECK(find_wrong_route(network) == "");
    // With the traffic at rest, babeld sends 700 to 900 bytes a router.
    CHECK((sent() - before) / size < 1200);
}

TEST_CASE(
    "a new neighbour has 10,000 routes in a tenth of a second, in bursts that fit a default socket buffer") {
    for (const Duration alone : {10ms, 1500ms, 4100ms}) {
        Network network = line(2);
        for (std::uint32_t number = 1; number < 10'000; ++number) network.originate(1, numbered_pair(number));
        std::map<Time::rep, int> in_one_millisecond;
        network.tap = [&](int /*node*/, const babel::Packet& /*packet*/) {
            REQUIRE(++in_one_millisecond[network.now().time_since_epoch() / 1ms] < 64);
        };
        network.start(1);
        network.run(alone);
        network.start(0);
        CHECK(network.run_until([&] { return selected_at(network, 0) == 10'000; }, 100ms));
    }
}

}  // namespace
}  // namespace xbabel::sim
