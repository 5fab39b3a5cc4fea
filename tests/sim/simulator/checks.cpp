#include "simulator/checks.hpp"

#include <set>

namespace xbabel::sim {
namespace {

constexpr int unreachable = 1 << 30;

struct Edge {
    int to = 0;
    std::uint32_t ifindex = 0;
    int cost = 0;
};

using Graph = std::vector<std::vector<Edge>>;

Graph graph_of(const Network& network, bool source_specific) {
    const auto settings_of = [&](const Port& port) -> const babel::InterfaceSettings& {
        return network.nodes[port.node].attachments[port.ifindex - 1].settings;
    };
    const auto takes_part = [&](const Port& port) {
        return network.nodes[port.node].router && (!source_specific || settings_of(port).source_specific);
    };
    Graph graph(network.nodes.size());
    for (const Segment& segment : network.segments) {
        for (const Port& a : segment.ports) {
            for (const Port& b : segment.ports) {
                if (a.node == b.node || !takes_part(a) || !takes_part(b)) continue;
                if (segment.passes(a.node, b.node) == 0 || segment.passes(b.node, a.node) == 0) continue;
                graph[a.node].push_back({b.node, a.ifindex, settings_of(b).rxcost});
            }
        }
    }
    return graph;
}

// Origins announce their own route, however short another may be.
std::vector<int> distances_to(const Graph& graph, const std::map<int, int>& origins) {
    std::vector<int> distances(graph.size(), unreachable);
    std::set<std::pair<int, int>> frontier;
    for (const auto& [origin, metric] : origins) frontier.emplace(distances[origin] = metric, origin);
    while (!frontier.empty()) {
        const auto [distance, node] = frontier.extract(frontier.begin()).value();
        for (const Edge& edge : graph[node]) {
            if (origins.contains(edge.to) || distance + edge.cost >= distances[edge.to]) continue;
            frontier.emplace(distances[edge.to] = distance + edge.cost, edge.to);
        }
    }
    return distances;
}

}  // namespace

std::string find_wrong_route(const Network& network, Detours detours) {
    const std::array graphs = {graph_of(network, false), graph_of(network, true)};
    std::map<net::PrefixPair, std::map<int, int>> origins;
    for (const net::PrefixPair& pair : network.pairs()) origins[pair];
    for (int node = 0; node < network.size(); ++node) {
        if (!network.nodes[node].router) continue;
        for (const auto& [pair, metric] : network.nodes[node].local) origins[pair][node] = metric;
    }
    for (const auto& [pair, its_origins] : origins) {
        const Graph& graph = graphs.at(pair.is_source_specific() ? 1 : 0);
        const std::vector<int> distances = distances_to(graph, its_origins);
        for (int node = 0; node < network.size(); ++node) {
            if (!network.nodes[node].router) continue;
            const Forwarding entry = network.forwarding(node, pair);
            const auto is_taken_and_shortest = [&](const Edge& edge) {
                return edge.to == entry.next && edge.ifindex == entry.ifindex &&
                       (detours == Detours::allowed || distances[edge.to] + edge.cost == distances[node]);
            };
            const bool needs_route = distances[node] != unreachable && !its_origins.contains(node);
            if (needs_route != (entry.kind == Kind::forward)) {
                return fmt::format("router {} {} a route to {}", node, needs_route ? "lacks" : "still has",
                                   pair);
            }
            if (needs_route && std::ranges::none_of(graph[node], is_taken_and_shortest)) {
                return fmt::format("router {} takes a detour to {}, by {}", node, pair, entry.next);
            }
        }
    }
    return {};
}

}  // namespace xbabel::sim
