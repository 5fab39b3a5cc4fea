#include "route_table.hpp"

#include <utility>

namespace xbabel::babel {
namespace {

RouteChange::Kind kind_of(State state) {
    if (state == State::selected || state == State::adopted) return RouteChange::Kind::forward;
    return state == State::held ? RouteChange::Kind::unreachable : RouteChange::Kind::gone;
}

}  // namespace

Route* Entry::find(const Neighbour& neighbour) {
    auto* found =
        std::ranges::find_if(routes, [&](const Route& route) { return &route.neighbour() == &neighbour; });
    return found == routes.end() ? nullptr : found;
}

const Route* Entry::selected() const {
    const auto* found = std::ranges::find_if(routes, [](const Route& route) { return route.selected; });
    return found == routes.end() ? nullptr : found;
}

Node* RouteTable::find(const net::PrefixPair& pair) {
    const auto found = entries_.find(pair);
    return found == entries_.end() ? nullptr : &*found;
}

const Node* RouteTable::find(const net::PrefixPair& pair) const {
    const auto found = entries_.find(pair);
    return found == entries_.end() ? nullptr : &*found;
}

RouteTable::Map::iterator RouteTable::after(const std::optional<net::PrefixPair>& cursor) {
    return cursor ? entries_.upper_bound(*cursor) : entries_.begin();
}

RouteTable::Map::const_iterator RouteTable::after(const std::optional<net::PrefixPair>& cursor) const {
    return cursor ? entries_.upper_bound(*cursor) : entries_.begin();
}

Route& RouteTable::add_route(Node& node, std::shared_ptr<const Hop> hop) {
    ++route_count_;
    ++counts_of(node.first).learnt;
    ++hop->neighbour->routes;
    return node.second.routes.emplace_back(Route{.hop = std::move(hop)});
}

void RouteTable::remove_route(Node& node, const Route& route) {
    --route_count_;
    --counts_of(node.first).learnt;
    --route.neighbour().routes;
    node.second.routes.erase(&route);
}

void RouteTable::set_state(Node& node, State state, std::shared_ptr<const Hop> hop) {
    Entry& entry = node.second;
    if (state == entry.state && hop == entry.hop) return;
    if (kind_of(state) != kind_of(entry.state) || (hop != nullptr && !hop->leads_like(*entry.hop))) {
        queue_change(node);
    }
    count_state(node, -1);
    entry.state = state;
    entry.hop = std::move(hop);
    count_state(node, +1);
}

void RouteTable::set_placement(Node& node, const Placement& placement) {
    const std::uint16_t number = number_of(placement);
    if (std::exchange(node.second.placement, number) != number) queue_change(node);
}

void RouteTable::adopt(Node& node, State state, std::shared_ptr<const Hop> hop, const Placement& placement) {
    Entry& entry = node.second;
    entry.installed = true;
    entry.placement = number_of(placement);
    if (entry.state == State::local) {
        queue_change(node);
        return;
    }
    count_state(node, -1);
    entry.state = state;
    entry.hop = std::move(hop);
    entry.inherited = true;
    count_state(node, +1);
}

std::vector<RouteChange> RouteTable::take_changes(std::size_t max) {
    std::vector<RouteChange> changes;
    for (; !changes_.empty() && changes.size() < max; changes_.pop_front()) {
        auto& [pair, entry] = *changes_.front();
        const Placement& placement = placements_[entry.placement];
        RouteChange change{.pair = pair, .kind = kind_of(entry.state), .table = placement.table};
        if (change.kind == RouteChange::Kind::forward) {
            change.ifindex = entry.hop->ifindex;
            change.next_hop = entry.hop->address;
            change.preferred_source = placement.preferred_source;
        }
        const bool installs = change.kind != RouteChange::Kind::gone;
        if (installs || entry.installed) changes.push_back(change);
        entry.installed = installs;
        entry.changed = false;
    }
    context_.statistics.route_changes += changes.size();
    return changes;
}

RouteCounts& RouteTable::counts_of(const net::PrefixPair& pair) {
    return context_.sizes.routes.at(static_cast<std::size_t>(pair.family()))
        .at(pair.is_source_specific() ? 1 : 0);
}

void RouteTable::count_state(const Node& node, int step) {
    RouteCounts& counts = counts_of(node.first);
    const State state = node.second.state;
    if (state == State::selected || state == State::adopted) counts.selected += step;
    if (state == State::adopted) context_.sizes.adopted += step;
    if (state == State::held) counts.held += step;
    if (state == State::local) counts.local += step;
}

// Placements come from the configuration, so there are few.
std::uint16_t RouteTable::number_of(const Placement& placement) {
    const auto number = std::ranges::find(placements_, placement) - placements_.begin();
    if (number == std::ssize(placements_)) placements_.push_back(placement);
    return static_cast<std::uint16_t>(number);
}

void RouteTable::queue_change(Node& node) {
    if (node.second.changed) return;
    node.second.changed = true;
    changes_.push_back(&node);
}

}  // namespace xbabel::babel
