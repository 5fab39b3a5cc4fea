// Changes to the FIB, and which destinations each one affects.
#include "xbabel/fib/fib.hpp"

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
        heirs_[dst] = true;
    } else {
        heirs_.erase(dst);
    }
    mark(dst, state);
    if (origin != Origin::local) {
        mark_heirs(dst);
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
    heirs_.for_each_within(dst, [&](const net::Prefix& heir, bool) {
        if (has_plain_between(dst, heir)) return net::Visit::skip_within;
        mark(heir, *destinations_.find(heir));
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

}  // namespace xbabel::fib
