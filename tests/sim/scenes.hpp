// Small networks that several tests share.
#pragma once

#include <numeric>
#include <utility>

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

inline const babel::InterfaceSettings wireless{.rxcost = 256, .split_horizon = false, .link_quality = true};

inline double seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

// XBABEL_SEEDS asks for a longer search, and XBABEL_FIRST_SEED says where it starts.
inline std::vector<std::uint64_t> seeds(std::uint64_t usual) {
    const char* count = std::getenv("XBABEL_SEEDS");
    const char* first = std::getenv("XBABEL_FIRST_SEED");
    std::vector<std::uint64_t> all(count == nullptr ? usual : std::stoull(count));
    std::iota(all.begin(), all.end(), first == nullptr ? 1 : std::stoull(first));
    return all;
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

// Segment 0 joins router 0 to the target's origin, 2. The detour is through 1.
inline Network triangle(const babel::InterfaceSettings& settings = {}, std::uint64_t seed = 1) {
    Network network(3, seed);
    for (const Path& link : {Path{0, 2}, {0, 1}, {1, 2}}) network.connect(link, settings);
    network.originate(2, target);
    return network;
}

// Lets a pause or a drain run to its end.
inline void finish(Network& network, int node) {
    REQUIRE(network.run_until([&] { return network.router(node).is_finished(); }, 10s));
    network.kill(node);
}

inline void hold(Network& network, int node, Duration pause = 30s) {
    network.act(node, [&](babel::Router& router, Time now) { router.announce_pause(pause, now); });
    finish(network, node);
}

inline void converge(Network& network, Duration limit = 3min) {
    network.run_until([&] { return find_wrong_route(network).empty(); }, limit,
                      std::max<Duration>(100ms, limit / 1000));
    REQUIRE(find_wrong_route(network) == "");
}

// Starts every router, and lets the first hurried Hellos and dumps pass.
inline void settle(Network& network) {
    network.start_all();
    network.run(20s);
    REQUIRE(find_wrong_route(network) == "");
}

}  // namespace xbabel::sim
