// The half of Network that follows packets through the forwarding tables, and judges what becomes of them.
#include <stdexcept>
#include <utility>

#include "simulator/network.hpp"

namespace xbabel::sim {

Journey Network::follow(int from, const net::Address& dst, const net::Address& src) const {
    Journey journey{{from}};
    for (double chance = 1; chance > 0;) {
        const int at = journey.path.back();
        const Node& here = nodes[at];
        const net::PrefixPair* best = nullptr;
        // In sorted order, a later match is more specific: by destination first, and then by source.
        for (const auto& [pair, index] : pair_numbers_) {
            if (!pair.dst().contains(dst) || !pair.src().contains(src)) continue;
            if (here.local.contains(pair) || forwarding(at, pair).kind != Kind::gone) best = &pair;
        }
        if (best == nullptr) break;
        if (here.local.contains(*best)) {
            journey.delivered = chance;
            break;
        }
        const Forwarding entry = forwarding(at, *best);
        if (entry.kind != Kind::forward) break;
        chance *= segments[here.attachments[entry.ifindex - 1].segment].passes(at, entry.next);
        journey.loops = chance > 0 && std::ranges::count(journey.path, entry.next) != 0;
        journey.path.push_back(entry.next);
        if (journey.loops) break;
    }
    return journey;
}

std::vector<int> Network::trace(int from, const net::Address& dst, const net::Address& src) const {
    const Journey journey = follow(from, dst, src);
    return journey.delivered > 0 ? journey.path : std::vector<int>{};
}

Flow& Network::watch(int from, const net::Address& dst, const net::Address& src) {
    return flows_.emplace_back(Flow{from, dst, src});
}

void Network::judge_flows(Duration elapsed) {
    for (Flow& flow : flows_) {
        const double chance = follow(flow.from, flow.dst, flow.src).delivered;
        if (flow.delivered && chance == 0) ++flow.interruptions;
        if (chance == 0) flow.outage += elapsed;
        flow.delivered = chance > 0;
        flow.watched += elapsed;
        flow.lost += elapsed * (1 - chance);
    }
}

// A new loop passes through the router that has just changed.
void Network::check_for_loop(int node, const net::PrefixPair& pair) const {
    const std::size_t index = pair_numbers_.at(pair);
    std::vector<int> path = {node};
    do {
        const Node& here = nodes[path.back()];
        if (index >= here.table.size() || here.table[index].kind != Kind::forward) return;
        path.push_back(here.table[index].next);
    } while (path.back() != node && path.size() <= nodes.size());
    const std::chrono::duration<double> elapsed = now_ - Time(1h);
    throw std::logic_error(
        fmt::format("at {} s, {} loops: {}", elapsed.count(), pair, fmt::join(path, " > ")));
}

std::map<net::PrefixPair, std::string> Network::find_loops() const {
    std::map<net::PrefixPair, std::string> found;
    for (const auto& [pair, index] : pair_numbers_) {
        for (int node = 0; node < size() && !found.contains(pair); ++node) {
            const Journey journey = follow(node, pair.dst().address(), pair.src().address());
            if (journey.loops) found[pair] = fmt::format("{}", fmt::join(journey.path, " > "));
        }
    }
    return found;
}

void Network::time_loops(Duration elapsed) {
    if (std::exchange(tables_changed_, false)) {
        const auto found = find_loops();
        std::erase_if(loops_, [&](const auto& item) { return !found.contains(item.first); });
        const std::chrono::duration<double> since = now_ - Time(1h);
        for (const auto& [pair, path] : found) {
            loops_.try_emplace(
                pair, Loop{{}, fmt::format("from {} s, packets to {} go {}", since.count(), pair, path)});
        }
    }
    if (!std::ranges::all_of(nodes, [](const Node& node) { return node.router.has_value(); })) return;
    for (auto& [pair, loop] : loops_) {
        loop.lasted += elapsed;
        if (loop.lasted > longest_loop.lasted) longest_loop = loop;
    }
}

}  // namespace xbabel::sim
