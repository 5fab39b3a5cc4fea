// Each destination is completed with what it inherits, so that a look-up never backtracks.
#include "xbabel/fib/fib.hpp"

#include <algorithm>
#include <utility>

namespace xbabel::fib {

void Fib::set(const Route& route) {
    const Origin origin = route.attributes.origin;
    DestinationState& state = destinations_[route.pair.dst()];
    Candidates candidates = candidates_of(route.pair, state);
    AttributePool::Id& id = candidates[place_of(origin)];
    if (id == AttributePool::none)
        ++counts_[static_cast<std::size_t>(route.pair.family())][static_cast<std::size_t>(origin)];
    if (!attributes_.assign(id, route.attributes)) return;
    store(route.pair, candidates, state);
    note_change(route.pair, origin, state);
}

void Fib::erase(const net::PrefixPair& pair, Origin origin) {
    DestinationState* state = destinations_.find(pair.dst());
    if (state == nullptr) return;
    Candidates candidates = candidates_of(pair, *state);
    AttributePool::Id& id = candidates[place_of(origin)];
    if (id == AttributePool::none) return;

    attributes_.release(id);
    --counts_[static_cast<std::size_t>(pair.family())][static_cast<std::size_t>(origin)];
    store(pair, candidates, *state);
    note_change(pair, origin, *state);
}

Fib::Candidates Fib::plain_of(const net::Prefix& dst, const DestinationState& state) const {
    if (state.is_contested) return contested_.at(dst);
    Candidates candidates{};
    if (state.only_plain != AttributePool::none)
        candidates[place_of(attributes_[state.only_plain].origin)] = state.only_plain;
    return candidates;
}

Fib::Candidates Fib::candidates_of(const net::PrefixPair& pair, const DestinationState& state) const {
    if (!pair.is_source_specific()) return plain_of(pair.dst(), state);
    const auto found = specific_.find(pair);
    return found == specific_.end() ? Candidates{} : found->second;
}

void Fib::store(const net::PrefixPair& pair, const Candidates& candidates, DestinationState& state) {
    if (pair.is_source_specific()) {
        if (is_empty(candidates)) {
            specific_.erase(pair);
        } else {
            specific_[pair] = candidates;
        }
        state.has_specific = !is_empty(candidates) || has_specific(pair.dst());
        return;
    }
    const bool is_contested =
        std::ssize(candidates) - std::ranges::count(candidates, AttributePool::none) > 1;
    if (is_contested) {
        contested_[pair.dst()] = candidates;
    } else if (state.is_contested) {
        contested_.erase(pair.dst());
    }
    state.is_contested = is_contested;
    state.only_plain = is_contested ? AttributePool::none : std::ranges::max(candidates);
}

std::vector<net::Prefix> Fib::take_changes(std::size_t most) {
    for (const net::Prefix& dst : std::exchange(bequeathing_, {})) mark_heirs(dst);
    std::vector<net::Prefix> taken;
    for (; !changes_.empty() && taken.size() < most; changes_.pop_front()) {
        const net::Prefix& dst = taken.emplace_back(changes_.front());
        DestinationState& state = *destinations_.find(dst);
        state.changed = false;
        if (is_empty(state)) destinations_.erase(dst);
    }
    return taken;
}

bool Fib::has_specific(const net::Prefix& dst) const {
    const auto first = specific_.lower_bound(net::PrefixPair(dst));
    return first != specific_.end() && first->first.dst() == dst;
}

void Fib::note_change(const net::PrefixPair& pair, Origin origin, DestinationState& state) {
    const net::Prefix& dst = pair.dst();
    if (state.has_specific && winner(plain_of(dst, state)) == nullptr) {
        without_plain_route_[dst] = true;
    } else {
        without_plain_route_.erase(dst);
    }
    mark(dst, state);
    if (origin != Origin::local) {
        without_plain_route_.for_each_within(dst, [&](const net::Prefix&, bool) {
            bequeathing_.insert(dst);
            return net::Visit::stop;
        });
        return;
    }

    if (plain_of(dst, state)[place_of(Origin::local)] != AttributePool::none) {
        local_networks_[dst] = true;
    } else {
        local_networks_.erase(dst);
    }
    destinations_.for_each_within(dst, [&](const net::Prefix& inner, const DestinationState&) {
        mark(inner, *destinations_.find(inner));
    });
}

void Fib::mark(const net::Prefix& dst, DestinationState& state) {
    if (!state.changed) changes_.push_back(dst);
    state.changed = true;
}

// A plain route answers for every source, so inheritance stops at it.
void Fib::mark_heirs(const net::Prefix& dst) {
    without_plain_route_.for_each_within(dst, [&](const net::Prefix& inner, bool) {
        if (has_plain_between(dst, inner)) return net::Visit::skip_within;
        mark(inner, *destinations_.find(inner));
        return net::Visit::go_on;
    });
}

bool Fib::has_plain_between(const net::Prefix& outer, const net::Prefix& inner) const {
    bool found = false;
    destinations_.for_each_covering(inner, [&](const net::Prefix& dst, const DestinationState& state) {
        if (dst.length() <= outer.length()) return net::Visit::stop;
        found = winner(plain_of(dst, state)) != nullptr;
        return found ? net::Visit::stop : net::Visit::go_on;
    });
    return found;
}

std::vector<net::Prefix> Fib::destinations_after(const std::optional<net::Prefix>& cursor,
                                                 std::size_t most) const {
    std::vector<net::Prefix> page;
    destinations_.for_each_after(cursor, [&](const net::Prefix& dst, const DestinationState& state) {
        if (page.size() == most) return net::Visit::stop;
        if (!is_empty(state)) page.push_back(dst);
        return net::Visit::go_on;
    });
    return page;
}

const Attributes* Fib::winner(const Candidates& candidates) const {
    const Attributes* best = nullptr;
    for (const AttributePool::Id id : candidates) {
        if (id == AttributePool::none || attributes_[id].origin == Origin::local) continue;
        if (best == nullptr || attributes_[id].metric < best->metric) best = &attributes_[id];
    }
    return best;
}

// Walks from `dst` to ever shorter destinations. A route is taken unless one of a longer destination covers
// its source; where it merely overlaps such a source, the longest match on sources already gives the right
// answer.
std::map<net::Prefix, Fib::Choice> Fib::complete(const net::Prefix& dst, bool inherits) const {
    std::map<net::Prefix, Choice> choices;
    net::PrefixMap<bool> covered;
    destinations_.for_each_covering(dst, [&](const net::Prefix& outer, const DestinationState& state) {
        std::vector<net::Prefix> taken;
        for (auto it = specific_.lower_bound(net::PrefixPair(outer));
             it != specific_.end() && it->first.dst() == outer; ++it) {
            const Attributes* best = winner(it->second);
            if (best == nullptr || covered.longest_match(it->first.src())) continue;
            choices.emplace(taken.emplace_back(it->first.src()), Choice{outer, best});
        }
        if (const Attributes* plain = winner(plain_of(outer, state))) {
            choices.emplace(net::Prefix::any(dst.family()), Choice{outer, plain});
            return net::Visit::stop;
        }
        if (!inherits) return net::Visit::stop;
        for (const net::Prefix& src : taken) covered[src] = true;
        return net::Visit::go_on;
    });
    return choices;
}

bool Fib::inherits_too_much(const net::Prefix& dst) const {
    std::size_t count = 0;
    destinations_.for_each_covering(dst, [&](const net::Prefix& outer, const DestinationState& state) {
        for (auto it = specific_.lower_bound(net::PrefixPair(outer));
             outer != dst && count <= max_inherited && it != specific_.end() && it->first.dst() == outer;
             ++it)
            ++count;
        return winner(plain_of(outer, state)) != nullptr ? net::Visit::stop : net::Visit::go_on;
    });
    return count > max_inherited;
}

const Attributes* Fib::plain_route_for(const net::Prefix& dst) const {
    const Attributes* found = nullptr;
    destinations_.for_each_covering(dst, [&](const net::Prefix& outer, const DestinationState& state) {
        found = winner(plain_of(outer, state));
        return found != nullptr ? net::Visit::stop : net::Visit::go_on;
    });
    return found;
}

Destination Fib::destination(const net::Prefix& dst) const {
    const DestinationState* state = destinations_.find(dst);
    if (state == nullptr || is_empty(*state)) return {dst, {}};

    const auto any = net::Prefix::any(dst.family());
    if (local_networks_.longest_match(dst)) return {dst, {{any, {Action::Kind::local}}}};
    if (!state->has_specific) return {dst, {{any, winner(plain_of(dst, *state))->action}}};

    Destination result{dst, {}};
    const bool inherits = !inherits_too_much(dst);
    const auto choices = complete(dst, inherits);
    if (!choices.contains(any))
        result.sources.push_back({any, {inherits ? Action::Kind::none : Action::Kind::kernel}});
    for (const auto& [src, choice] : choices) {
        result.sources.push_back(
            {src, choice.attributes->action, static_cast<std::uint8_t>(dst.length() - choice.dst.length())});
    }
    return result;
}

std::vector<Route> Fib::completion(const net::Prefix& dst) const {
    std::vector<Route> routes;
    for (const auto& [src, choice] : complete(dst)) routes.push_back({{choice.dst, src}, *choice.attributes});
    return routes;
}

bool is_preferred(const Route& a, const Route& b) {
    const auto rank = [](const Route& route) {
        return std::tuple(route.attributes.origin != Origin::local, 128 - route.pair.dst().length(),
                          128 - route.pair.src().length(), route.pair.src(), route.attributes.metric,
                          route.attributes.origin);
    };
    return rank(a) < rank(b);
}

void Fib::append_routes(const net::PrefixPair& pair, const Candidates& candidates,
                        std::vector<Route>& routes) const {
    for (const AttributePool::Id id : candidates) {
        if (id != AttributePool::none) routes.push_back({pair, attributes_[id]});
    }
}

std::vector<Route> Fib::routes_to(const net::Prefix& dst) const {
    std::vector<Route> routes;
    const DestinationState* state = destinations_.find(dst);
    if (state == nullptr) return routes;
    const net::PrefixPair plain(dst);
    append_routes(plain, plain_of(dst, *state), routes);
    for (auto it = specific_.lower_bound(plain); it != specific_.end() && it->first.dst() == dst; ++it) {
        append_routes(it->first, it->second, routes);
    }
    std::sort(routes.begin(), routes.end(), is_preferred);
    return routes;
}

std::vector<Route> Fib::routes_covering(const net::Address& dst) const {
    std::vector<Route> routes;
    destinations_.for_each_covering(net::Prefix::host(dst),
                                    [&](const net::Prefix& outer, const DestinationState&) {
                                        const auto found = routes_to(outer);
                                        routes.insert(routes.end(), found.begin(), found.end());
                                    });
    std::sort(routes.begin(), routes.end(), is_preferred);
    return routes;
}

std::vector<Route> Fib::explain(const net::Address& dst, const net::Address& src) const {
    auto routes = routes_covering(dst);
    std::erase_if(routes, [&](const Route& route) {
        return route.pair.is_source_specific() && !route.pair.src().contains(src);
    });
    return routes;
}

std::vector<Route> Fib::explain_multicast_rpf(const net::Address& sender) const {
    auto routes = routes_covering(sender);
    std::erase_if(routes, [](const Route& route) { return route.pair.is_source_specific(); });
    return routes;
}

}  // namespace xbabel::fib
