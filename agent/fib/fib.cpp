// Changes to the FIB, and which destinations each one affects.
#include "xbabel/fib/fib.hpp"

namespace xbabel::fib {

void Fib::set(const Route& route) {
    const auto origin = static_cast<std::size_t>(route.attributes.origin);
    DestinationState& state = destinations_[route.pair.dst()];
    AttributePool::Id& id =
        (route.pair.is_source_specific() ? specific_[route.pair]
                                         : state.plain)[place_of(route.attributes.origin)];
    if (id == AttributePool::none) ++counts_[static_cast<std::size_t>(route.pair.family())][origin];
    if (attributes_.assign(id, route.attributes)) note_change(route.pair, route.attributes.origin, state);
}

void Fib::erase(const net::PrefixPair& pair, Origin origin) {
    DestinationState* state = destinations_.find(pair.dst());
    if (state == nullptr || (pair.is_source_specific() && !specific_.contains(pair))) return;
    Candidates& candidates = pair.is_source_specific() ? specific_[pair] : state->plain;
    AttributePool::Id& id = candidates[place_of(origin)];
    if (id == AttributePool::none) return;

    attributes_.release(id);
    --counts_[static_cast<std::size_t>(pair.family())][static_cast<std::size_t>(origin)];
    if (pair.is_source_specific() && is_empty(candidates)) specific_.erase(pair);
    note_change(pair, origin, *state);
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
    if (pair.is_source_specific()) state.has_specific = has_specific(dst);
    if (state.has_specific && winner(state.plain) == nullptr) {
        heirs_[dst] = true;
    } else {
        heirs_.erase(dst);
    }
    mark(dst, state);
    if (origin != Origin::local) {
        mark_heirs(dst);
        return;
    }

    if (state.plain[place_of(Origin::local)] != AttributePool::none) {
        local_networks_[dst] = true;
    } else {
        local_networks_.erase(dst);
    }
    destinations_.for_each_within(dst, [&](const net::Prefix& inner, const DestinationState&) {
        mark(inner, *destinations_.find(inner));
    });
}

void Fib::mark(const net::Prefix& dst, DestinationState& state) {
    if (!std::exchange(state.changed, true)) changes_.push_back(dst);
}

// A plain route answers for every source, so inheritance stops at it.
void Fib::mark_heirs(const net::Prefix& dst) {
    heirs_.for_each_within(dst, [&](const net::Prefix& heir, bool) {
        if (has_plain_between(dst, heir)) return net::Visit::skip_children;
        mark(heir, *destinations_.find(heir));
        return net::Visit::descend;
    });
}

bool Fib::has_plain_between(const net::Prefix& outer, const net::Prefix& inner) const {
    bool found = false;
    destinations_.for_each_covering(inner, [&](const net::Prefix& dst, const DestinationState& state) {
        found = found || (dst.length() > outer.length() && winner(state.plain) != nullptr);
    });
    return found;
}

std::vector<net::Prefix> Fib::destinations_after(const std::optional<net::Prefix>& cursor,
                                                 std::size_t most) const {
    std::vector<net::Prefix> page;
    destinations_.for_each_after(cursor, [&](const net::Prefix& dst, const DestinationState& state) {
        if (page.size() == most) return net::Visit::stop;
        if (!is_empty(state)) page.push_back(dst);
        return net::Visit::descend;
    });
    return page;
}

}  // namespace xbabel::fib
