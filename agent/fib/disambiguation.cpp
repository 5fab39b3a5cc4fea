// Completes each destination with what it inherits, so that a look-up never backtracks.
#include "xbabel/fib/fib.hpp"

namespace xbabel::fib {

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
std::map<net::Prefix, Fib::Choice> Fib::complete(const net::Prefix& dst) const {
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
        for (const net::Prefix& src : taken) covered[src] = true;
        return net::Visit::go_on;
    });
    return choices;
}

Destination Fib::destination(const net::Prefix& dst) const {
    const DestinationState* state = destinations_.find(dst);
    if (state == nullptr || is_empty(*state)) return {dst, {}};

    const auto any = net::Prefix::any(dst.family());
    if (local_networks_.longest_match(dst)) return {dst, {{any, {Action::Kind::local}}}};
    if (!state->has_specific) return {dst, {{any, winner(plain_of(dst, *state))->action}}};

    Destination result{dst, {}};
    const auto choices = complete(dst);
    if (!choices.contains(any)) result.sources.push_back({any, {}});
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

}  // namespace xbabel::fib
