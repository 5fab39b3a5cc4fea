// Small networks that several tests share.
#pragma once

#include "simulator/checks.hpp"
#include "simulator/topology.hpp"
#include "support/net.hpp"

namespace xbabel::sim {

using Path = std::vector<int>;

inline const net::PrefixPair target = numbered_pair(0xffff);
inline const net::Address target_host = test::ip("2001:db8:0:ffff::1");
inline const net::Address any_host = test::ip("2001:db8:ffff::1");

inline babel::InterfaceSettings with_hellos(Duration interval) {
    return {.hello_interval = interval, .update_interval = 4 * interval};
}

inline babel::Key key(const std::string& secret,
                      babel::MacAlgorithm algorithm = babel::MacAlgorithm::hmac_sha256) {
    return {secret, algorithm, {secret.begin(), secret.end()}};
}

inline Path path_to_target(const Network& network, int from = 0) {
    return network.trace(from, target_host, any_host);
}

// Segment n joins routers n and n + 1. The last router originates the target, and the first a route back.
inline Network line(int length, const babel::InterfaceSettings& settings = {}) {
    Network network(length);
    for (int node = 0; node + 1 < length; ++node) network.connect({node, node + 1}, settings);
    network.originate(0, numbered_pair(0));
    network.originate(length - 1, target);
    return network;
}

// The short path to the target is 0 > 1 > 2, on segments 0 and 1. The long one runs from 0 through 3, 4, ...
// to 2.
inline Network ring(int detour, const babel::InterfaceSettings& settings = {}) {
    Network network(3 + detour);
    network.connect({0, 1}, settings);
    network.connect({1, 2}, settings);
    for (int node = 3; node < network.size(); ++node)
        network.connect({node == 3 ? 0 : node - 1, node}, settings);
    network.connect({network.size() - 1, 2}, settings);
    network.originate(2, target);
    return network;
}

inline void converge(Network& network, Duration limit = 3min) {
    network.run_until([&] { return find_wrong_route(network).empty(); }, limit, 100ms);
    REQUIRE(find_wrong_route(network) == "");
}

// Starts every router, and lets the first hurried Hellos and dumps pass.
inline void settle(Network& network) {
    network.start_all();
    network.run(20s);
    REQUIRE(find_wrong_route(network) == "");
}

}  // namespace xbabel::sim
