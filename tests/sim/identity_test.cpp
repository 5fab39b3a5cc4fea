// Routers that share a router-id, and routers that only hear their own again.
#include "scenes.hpp"

namespace xbabel::sim {
namespace {

// The last router of a line starts from a copy of the first one's state.
Network with_clone(int length, const babel::InterfaceSettings& settings = {}) {
    Network network = line(length, settings);
    network.nodes.front().settings.router_id.reset();
    network.nodes.back().settings.router_id.reset();
    network.start(0);
    network.run(1s);
    network.nodes.back().saved = network.nodes.front().saved;
    for (int node = 1; node < length; ++node) network.start(node);
    REQUIRE(network.router(0).router_id() == network.router(length - 1).router_id());
    return network;
}

TEST_CASE("clones draw another router-id, keep it, and learn each other's routes") {
    for (const int length : {2, 3, 6}) {
        for (const babel::InterfaceSettings& settings : {babel::InterfaceSettings{}, wireless}) {
            Network network = with_clone(length, settings);
            converge(network, 1min);
            const babel::RouterId first = network.router(0).router_id();
            CHECK(first != network.router(length - 1).router_id());
            network.run(5min);
            network.kill(0);
            network.start(0);
            CHECK(network.router(0).router_id() == first);
        }
    }
}

TEST_CASE("a router keeps its id however long its old routes echo") {
    for (const std::uint64_t seed : seeds(20)) {
        Network network = triangle(wireless, seed);
        network.nodes[2].settings.router_id.reset();
        settle(network);
        const babel::RouterId id = network.router(2).router_id();
        network.checks_loops = false;
        for (Segment& segment : network.segments) segment.loss = 0.3;
        for (int round = 0; round < 20; ++round) {
            network.originate(2, target);
            network.run(1s + network.random() % 20 * 1s);
            if (round % 2 == 0) network.kill(2);
            network.withdraw(2, target);
            if (round % 2 == 0) {
                network.nodes[2].announced.clear();
                network.start(2);
            }
            network.run(network.random() % 30 * 1s);
        }
        REQUIRE(network.router(2).router_id() == id);
    }
}

}  // namespace
}  // namespace xbabel::sim
