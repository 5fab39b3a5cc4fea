#include "lifecycle/adoption.hpp"

namespace xbabel::babel {

Duration grace_on(const Interface& interface) {
    return std::max<Duration>(5s, validity_of(interface.settings().hello_interval));
}

void Adoption::adopt(const RouteChange& installed) {
    if (installed.kind == RouteChange::Kind::gone) return;
    PairRow& row = routes_.find_or_add(installed.pair);
    const InstallOptions options{installed.table, installed.preferred_source};
    if (row.second.status() != PairStatus::local) Selector::inherit(row.second);
    if (installed.kind == RouteChange::Kind::unreachable) {
        routes_.adopt(row, PairStatus::held, nullptr, options);
        selector_.start_hold(row.second);
        return;
    }
    auto& hop = hops_[{installed.ifindex, installed.next_hop}];
    if (hop == nullptr) hop = HopRef(Hop{installed.ifindex, installed.next_hop});
    routes_.adopt(row, PairStatus::adopted, hop, options);
    ++adopted_;
    running_ = true;
    next_round_ = context_.now() + round_gap_;
}

// An IPv4 next hop does not say which neighbour announced it.
bool Adoption::follows(const PairState& state, const Neighbour& neighbour) {
    if (state.status() != PairStatus::adopted || state.hop()->ifindex != neighbour.key.ifindex) return false;
    if (state.hop()->address.family() == net::Family::ipv6)
        return state.hop()->address == neighbour.key.address;
    return neighbour.interface->neighbours.size() == 1;
}

bool Adoption::begin_round() {
    if (context_.now() < next_round()) return false;
    round_gap_ = std::min<Duration>(round_gap_ * 2, 8s);
    next_round_ = std::min(context_.now() + round_gap_, std::max(deadline(), context_.now() + 1s));
    return true;
}

void Adoption::review(PairRow& row, bool ask) {
    const Hop& hop = *row.second.hop();
    const auto found = interfaces_.find(hop.ifindex);
    if (found != interfaces_.end() && context_.now() < deadline()) {
        Interface& interface = found->second;
        const bool by_address = hop.address.family() == net::Family::ipv6 && hop.address.is_link_local();
        const bool present =
            by_address ? interface.find(hop.address) != nullptr : !interface.neighbours.empty();
        if (present && ask && interface.carries(row.first)) {
            updates_.request(interface, by_address ? std::optional(hop.address) : std::nullopt,
                             wire::RouteRequest{row.first});
        }
        if (present || context_.now() < context_.started() + grace_on(interface)) return;
    }
    ++released_;
    selector_.release(row);
}

void Adoption::advance() {
    if (!running_ || routes_.has_adopted()) return;
    running_ = false;
    hops_.clear();
    context_.reporter.log(Event::Kind::relearnt, "",
                          fmt::format("relearning is over: {} routes were adopted, and {} of them timed out",
                                      adopted_, released_));
}

Time Adoption::deadline() const {
    Duration longest = 10s;
    for (const auto& [ifindex, interface] : interfaces_) {
        longest = std::max(longest, 2 * interface.settings().update_interval);
    }
    return context_.started() + longest;
}

}  // namespace xbabel::babel
