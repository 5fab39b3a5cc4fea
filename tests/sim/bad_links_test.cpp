// The traffic that is delivered over links that stay bad: lossy, flapping, one-way or slow.
#include "scenes.hpp"

namespace xbabel::sim {
namespace {

const babel::InterfaceSettings tunnel{.timestamps = true, .max_rtt_penalty = 96};

// The share of the traffic from router 0 to the target that is lost while `happens` runs.
double loss_during(Network& network, const std::function<void()>& happens) {
    const Flow& flow = network.watch(0, target_host, any_host);
    happens();
    return flow.loss();
}

double loss_for(Network& network, Duration duration) {
    return loss_during(network, [&] { network.run(duration); });
}

// Calls `set` with false and then with true, again and again.
void flap(Network& network, int rounds, Duration down, Duration up, const std::function<void(bool)>& set) {
    for (int round = 0; round < rounds; ++round) {
        set(false);
        network.run(down);
        set(true);
        network.run(up);
    }
}

void flap_silently(Network& network, int rounds, Duration down, Duration up) {
    flap(network, rounds, down, up, [&](bool works) { network.segments[0].loss = works ? 0 : 1; });
}

TEST_CASE("traffic leaves a lossy wired link or tunnel for a clean detour, and returns when it has healed") {
    for (const std::uint64_t seed : seeds(6)) {
        CAPTURE(seed);
        Network network = triangle(seed % 2 == 0 ? tunnel : babel::InterfaceSettings{}, seed);
        settle(network);
        if (seed % 3 == 0) {
            network.segments[0].loss_between[{0, 2}] = 0.4;
        } else {
            network.segments[0].loss = seed % 3 == 1 ? 0.4 : 0.2;
        }
        network.run(3min);
        CHECK(loss_for(network, 15min) < 0.005);
        network.segments[0].loss = 0;
        network.segments[0].loss_between.clear();
        converge(network, 20min);
    }
}

TEST_CASE("one Hello in a hundred that is lost moves no traffic") {
    Network network = triangle();
    settle(network);
    network.tap = [&, count = 0](int node, const babel::Packet& packet) mutable {
        if (packet.ifindex == 1) network.segments[0].loss = node == 0 && ++count % 100 == 0 ? 1 : 0;
    };
    const std::uint64_t changes = network.nodes[0].route_changes;
    network.run(1h);
    CHECK(network.nodes[0].route_changes == changes);
}

TEST_CASE("a lossy link that is the only path stays in use") {
    for (const std::uint64_t seed : seeds(6)) {
        CAPTURE(seed);
        Network network = line(2, seed % 2 == 0 ? wireless : babel::InterfaceSettings{});
        network.random.seed(seed);
        settle(network);
        network.segments[0].loss_between[{1, 0}] = 0.4;
        if (seed % 3 != 0) network.segments[0].loss_between[{0, 1}] = 0.4;
        const Flow& flow = network.watch(0, target_host, any_host);
        network.run(30min);
        CHECK(seconds(flow.outage) < 0.02 * seconds(30min));
    }
}

TEST_CASE("traffic stays off a link that keeps falling silent, at any Hello interval") {
    for (const auto& settings : {babel::InterfaceSettings{}, with_hellos(1s), wireless}) {
        Network network = triangle(settings);
        network.start_all();
        network.run(1min);
        flap_silently(network, 1, 15s, 15s);
        CHECK(loss_during(network, [&] { flap_silently(network, 20, 15s, 15s); }) < 0.005);
        converge(network, 20min);
    }
}

TEST_CASE("a link that relapses is left alone for longer each time, even if it is forgotten in between") {
    for (const bool loses_carrier : {false, true}) {
        Network network = triangle();
        settle(network);
        std::vector<double> waits;
        for (int round = 0; round < 3; ++round) {
            flap(network, 1, 90s, 0s, [&](bool works) {
                if (loses_carrier) network.set_carrier(0, works);
                network.segments[0].loss = works ? 0 : 1;
            });
            const auto is_direct = [&] { return path_to_target(network) == Path{0, 2}; };
            waits.push_back(seconds(network.run_until(is_direct, 10min, 1s).value_or(0s)));
        }
        CHECK(waits[0] >= 30);
        CHECK(waits[0] <= 45);
        CHECK(waits[1] >= 60);
        CHECK(waits[2] >= 120);
    }
}

TEST_CASE("after one failure, traffic is back on a path of several hops within a minute") {
    Network network = line(5);
    network.connect({0, 4}, {.rxcost = 1000});
    settle(network);
    flap(network, 1, 5s, 0s, [&](bool works) { network.set_carrier(3, works); });
    converge(network, 1min);
}

TEST_CASE("a link that has relapsed is used at once when nothing else works") {
    Network network = triangle();
    settle(network);
    flap_silently(network, 3, 15s, 15s);
    const Flow& flow = network.watch(0, target_host, any_host);
    network.set_carrier(1, false);
    network.run(1s);
    CHECK(seconds(flow.outage) < 0.03);
}

TEST_CASE("a gateway whose route comes and goes does not displace a steady one") {
    for (const bool split_horizon : {true, false}) {
        Network network(4);
        for (const Path& link : {Path{0, 1}, {0, 2}, {2, 3}})
            network.connect(link, {.split_horizon = split_horizon});
        network.checks_loops = false;
        for (const int gateway : {1, 3}) network.originate(gateway, target);
        settle(network);
        const auto set = [&](bool works) {
            works ? network.originate(1, target) : network.withdraw(1, target);
        };
        flap(network, 1, 15s, 15s, set);
        const std::uint64_t changes = network.nodes[0].route_changes;
        flap(network, 10, 15s, 15s, set);
        CHECK(path_to_target(network) == Path{0, 2, 3});
        CHECK(network.nodes[0].route_changes == changes);
        converge(network, 20min);
    }
}

TEST_CASE("a restart or a lost carrier does not make a lossy link look clean") {
    for (const auto& settings : {babel::InterfaceSettings{}, wireless}) {
        Network network = triangle(settings);
        settle(network);
        network.segments[0].loss = 0.5;
        network.run(5min);
        const auto both_restart = [&](bool works) {
            for (const int node : {0, 2}) works ? network.start(node) : network.kill(node);
        };
        CHECK(loss_during(network, [&] { flap(network, 5, 1s, 1min, both_restart); }) < 0.02);
        const auto carrier = [&](bool works) { network.set_carrier(0, works); };
        CHECK(loss_during(network, [&] { flap(network, 5, 1s, 1min, carrier); }) < 0.02);
    }
}

TEST_CASE("a radio that passes by does not displace a steady route") {
    for (const Duration stay : {100ms, 10'000ms}) {
        Network network(4);
        for (const Path& link : {Path{0, 3}, {0, 1}, {1, 2}}) network.connect(link, wireless);
        network.checks_loops = false;
        network.originate(2, target);
        network.originate(3, target);
        for (const int node : {0, 1, 2}) network.start(node);
        network.run(2min);
        const std::uint64_t changes = network.nodes[0].route_changes;
        network.start(3);
        network.run(stay);
        REQUIRE(network.router(0).sizes().of(net::Family::ipv6, false).learnt >= 2);
        network.segments[0].loss = 1;
        network.run(2min);
        CHECK(network.nodes[0].route_changes == changes);
    }
}

TEST_CASE("a link that works one way is left within three Hello intervals, on any kind of link") {
    for (const auto& settings : {babel::InterfaceSettings{}, wireless}) {
        for (const auto& direction : {std::pair(0, 2), {2, 0}}) {
            Network network = triangle(settings);
            network.start_all();
            network.run(2min);
            network.segments[0].loss_between[direction] = 1;
            network.run(direction.first == 0 ? 12s : 16s);
            CHECK(loss_for(network, 5min) == 0);
            CHECK(path_to_target(network) == Path{0, 1, 2});
        }
    }
}

TEST_CASE("a table crosses a link of 250 kbit/s and stays, whether its queue is short or long") {
    for (const std::int64_t queue : {8'000, 1'500'000}) {
        CAPTURE(queue);
        Network network = line(2);
        network.segments[0].bits_a_second = 250'000;
        network.segments[0].queue_bytes = queue;
        constexpr std::size_t count = 15'000;
        for (std::uint32_t number = 1; number < count; ++number) network.originate(1, numbered_pair(number));
        network.start_all();
        const auto is_whole = [&] {
            return network.router(0).sizes().of(net::Family::ipv6, false).selected == count;
        };
        CHECK(network.run_until(is_whole, 40s, 1s));
        const std::uint64_t changes = network.nodes[0].route_changes;
        network.run(2min);
        CHECK(network.nodes[0].route_changes == changes);
        CHECK(network.router(0).neighbours().at(0).cost == 96);
    }
}

}  // namespace
}  // namespace xbabel::sim
