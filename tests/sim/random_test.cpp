// Seeded networks under faults. The simulator itself fails the test at the first loop.
#include "scenes.hpp"
#include "support/skip.hpp"

namespace xbabel::sim {
namespace {

int below(Network& network, std::size_t bound) { return static_cast<int>(network.random() % bound); }

babel::InterfaceSettings random_link(Network& network, bool authenticated) {
    babel::InterfaceSettings settings = with_hellos(1s);
    settings.rxcost = static_cast<std::uint16_t>(10 + below(network, 300));
    settings.split_horizon = below(network, 2) == 0;
    settings.unicast = below(network, 5) == 0;
    if (authenticated) settings.keys = {key("site")};
    return settings;
}

// Connected, with some shared links. Each router originates a plain pair and a source-specific one.
Network random_network(std::uint64_t seed) {
    Network network(5 + static_cast<int>(seed % 7), seed);
    const int size = network.size();
    const bool authenticated = seed % 4 == 0;
    for (int node = 1; node < size; ++node) {
        const int parent = below(network, node);
        network.connect({node, parent}, random_link(network, authenticated));
    }
    for (int extra = 0; extra < size / 2 + 1; ++extra) {
        const int first = below(network, size);
        std::vector<int> members = {first, (first + 2 + below(network, size - 2)) % size};
        if (extra == 0) members.push_back((first + 1) % size);
        network.connect(members, random_link(network, authenticated));
    }
    for (int node = 0; node < size; ++node) {
        network.originate(node, numbered_pair(node));
        network.originate(node, node % 2 == 0
                                    ? net::PrefixPair(test::prefix("::/0"), numbered_pair(node).dst())
                                    : test::pair("0.0.0.0/0", fmt::format("198.18.{}.0/24", node)));
    }
    return network;
}

void change_cost(Network& network, const Segment& segment) {
    const auto cost = static_cast<std::uint16_t>(10 + below(network, 600));
    for (const Port& port : segment.ports) {
        network.nodes[port.node].attachments[port.ifindex - 1].settings.rxcost = cost;
        if (network.nodes[port.node].router) network.reconfigure(port.node);
    }
}

void disturb(Network& network) {
    const int node = below(network, network.size());
    const int number = below(network, network.segments.size());
    Segment& segment = network.segments[number];
    switch (below(network, 7)) {
        case 0:
            network.set_carrier(number, !segment.carrier);
            break;
        case 1:
            segment.loss = segment.loss >= 1 ? 0 : 1;
            break;
        case 2:
            segment.loss = below(network, 30) / 100.0;
            segment.jitter = std::chrono::milliseconds(below(network, 200));
            break;
        case 3:
            change_cost(network, segment);
            break;
        case 4:
            if (network.nodes[node].local.contains(numbered_pair(node))) {
                network.withdraw(node, numbered_pair(node));
            } else {
                network.originate(node, numbered_pair(node), below(network, 200));
            }
            break;
        default:
            network.kill(node);
            network.run(std::chrono::milliseconds(below(network, 2000)));
            network.start(node);
    }
}

// Cut links stay cut, so that some networks end in partitions.
void calm(Network& network) {
    for (Segment& segment : network.segments) {
        if (segment.loss < 1) segment.loss = 0;
        segment.jitter = {};
    }
}

void run_with_faults(Network& network) {
    network.start_all();
    for (int round = 0; round < 2; ++round) {
        for (int fault = 0; fault < 20; ++fault) {
            network.run(std::chrono::milliseconds(below(network, 3000)));
            disturb(network);
        }
        calm(network);
        // Every route is back soon. The shortest may take longer, if its link has failed again and again.
        network.run(45s);
        REQUIRE(find_wrong_route(network, Detours::allowed) == "");
        if (round == 1) converge(network, 20min);
    }
}

TEST_CASE("through loss, reordering, partitions and restarts no pair loops, and paths end up shortest") {
    for (const std::uint64_t seed : seeds(16)) {
        CAPTURE(seed);
        Network network = random_network(seed);
        REQUIRE_NOTHROW(run_with_faults(network));
    }
}

TEST_CASE("source-specific routes go around routers that ignore source prefixes, without loops") {
    for (const std::uint64_t seed : seeds(8)) {
        CAPTURE(seed);
        Network network = random_network(seed << 32 | seed);
        for (const int node : {1, 3}) {
            for (auto& attachment : network.nodes[node].attachments)
                attachment.settings.source_specific = false;
        }
        REQUIRE_NOTHROW(run_with_faults(network));
    }
}

TEST_CASE("with several origins of one pair, each router ends up at the nearest") {
    for (const std::uint64_t seed : seeds(8)) {
        CAPTURE(seed);
        Network network = random_network(seed << 40 | seed);
        network.checks_loops = false;
        for (const int node : {0, 2, 4}) network.originate(node, target, below(network, 100));
        REQUIRE_NOTHROW(run_with_faults(network));
    }
}

// Any mix of a pause or a crash, lost kernel routes, lost state and changed announcements.
void restart_badly(Network& network, int node) {
    below(network, 2) == 0 ? hold(network, node) : network.kill(node);
    const int routes_lost = below(network, 3);
    for (const net::PrefixPair& pair : network.pairs()) {
        if (routes_lost == 2 || (routes_lost == 1 && below(network, 3) == 0)) network.lose_route(node, pair);
    }
    if (below(network, 3) == 0) network.lose_state(node);
    if (below(network, 2) == 0) network.withdraw(node, numbered_pair(node));
    if (below(network, 2) == 0) network.set_carrier(below(network, network.segments.size()), false);
    network.run(std::chrono::milliseconds(below(network, 2000)));
    network.start(node);
}

void lose_a_burst(Network& network) {
    Segment& segment = network.segments[below(network, network.segments.size())];
    const double before = std::exchange(segment.loss, 1);
    const int node = segment.ports[0].node;
    network.withdraw(node, numbered_pair(node));
    network.run(std::chrono::milliseconds(below(network, 2000)));
    segment.loss = before;
}

void disturb_badly(Network& network) {
    const int node = below(network, network.size());
    switch (below(network, 5)) {
        case 0:
            return lose_a_burst(network);
        case 1:
            return network.set_carrier(below(network, network.segments.size()), below(network, 3) != 0);
        case 2:
            network.originate(node, numbered_pair(node));
            return below(network, 2) == 0 ? network.originate(node, target) : network.withdraw(node, target);
        default:
            return restart_badly(network, node);
    }
}

// A default and an aggregate cover every prefix, and the target has several origins.
TEST_CASE("through bad restarts and lasting loss, no loop along any prefix lasts for long") {
    for (const std::uint64_t seed : seeds(8)) {
        CAPTURE(seed);
        Network network = random_network(seed << 20 | seed);
        const bool lossy = seed % 2 == 0;
        network.checks_loops = false;
        network.times_loops = true;
        network.originate(0, test::pair("::/0"));
        network.originate(1, test::pair("2001:db8::/32"));
        for (const int node : {2, 4}) network.originate(node, target);
        for (Segment& segment : network.segments) {
            if (lossy) segment.loss = below(network, 20) / 100.0;
            if (below(network, 4) == 0) segment.bits_a_second = 250'000;
        }
        network.start_all();
        for (int fault = 0; fault < 15; ++fault) {
            network.run(std::chrono::milliseconds(below(network, 6000)));
            disturb_badly(network);
        }
        calm(network);
        converge(network, 20min);
        CHECK_MESSAGE(seconds(network.longest_loop.lasted) <= 5, network.longest_loop.description);
    }
}

TEST_CASE("one seed gives one run") {
    const auto bytes_sent = [](std::uint64_t seed) {
        Network network = random_network(seed);
        run_with_faults(network);
        return network.bytes;
    };
    CHECK(bytes_sent(4) == bytes_sent(4));
}

TEST_CASE("the checks catch a loop and a detour") {
    Network network = ring(2);
    settle(network);
    network.nodes[0].table[0] = {Kind::forward, 2, 3};
    CHECK(find_wrong_route(network).starts_with("router 0 takes a detour"));
    network.kill(0);
    network.clear_table(3);
    network.lose_state(3);
    network.nodes[4].table[0] = {Kind::forward, 1, 3};
    network.start(3);
    CHECK_THROWS_WITH(network.run(1s), doctest::Contains("loops: 3 > 4 > 3"));
}

TEST_CASE("Freifunk Leipzig converges, and again after a tenth of its links fail") {
    const auto edges = test::data_file("topologies/freifunk-leipzig.edges");
    if (!edges) return;
    Network network = read_network(*edges);
    REQUIRE(network.size() == 210);
    network.start_all();
    CHECK(network.run_until([&] { return find_wrong_route(network).empty(); }, 30s, 1s));
    for (int segment = 0; segment < std::ssize(network.segments); segment += 10)
        network.set_carrier(segment, false);
    CHECK(network.run_until([&] { return find_wrong_route(network).empty(); }, 90s, 1s));
}

}  // namespace
}  // namespace xbabel::sim
