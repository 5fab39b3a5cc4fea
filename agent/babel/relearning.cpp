#include "relearning.hpp"

namespace xbabel::babel {

Duration grace_on(const Interface& interface) {
    return std::max<Duration>(5s, validity_of(interface.settings.hello_interval));
}

void Relearning::adopt(const RouteChange& installed) {
    if (installed.kind == RouteChange::Kind::gone) return;
    Node& node = routes_.find_or_add(installed.pair);
    const Placement placement{installed.table, installed.preferred_source};
    if (installed.kind == RouteChange::Kind::unreachable) {
        routes_.adopt(node, State::held, nullptr, placement);
        selector_.start_hold(node.second);
        return;
    }
    auto& hop = hops_[{installed.ifindex, installed.next_hop}];
    if (hop == nullptr) hop = std::make_shared<const Hop>(Hop{installed.ifindex, installed.next_hop});
    routes_.adopt(node, State::adopted, hop, placement);
    ++adopted_;
    context_.relearning = true;
    next_round_ = context_.now + round_gap_;
}

// An IPv4 next hop does not say which neighbour announced it.
bool Relearning::follows(const Entry& entry, const Neighbour& neighbour) {
    if (entry.state != State::adopted || entry.hop->ifindex != neighbour.key.ifindex) return false;
    if (entry.hop->address.family() == net::Family::ipv6) return entry.hop->address == neighbour.key.address;
    return neighbour.interface->neighbours.size() == 1;
}

bool Relearning::begin_round() {
    if (context_.now < next_round()) return false;
    round_gap_ = std::min<Duration>(round_gap_ * 2, 8s);
    next_round_ = std::min(context_.now + round_gap_, std::max(deadline(), context_.now + 1s));
    return true;
}

void Relearning::review(Node& node, bool ask) {
    const Hop& hop = *node.second.hop;
    const auto found = interfaces_.find(hop.ifindex);
    if (found != interfaces_.end() && context_.now < deadline()) {
        Interface& interface = found->second;
        const bool by_address = hop.address.family() == net::Family::ipv6 && hop.address.is_link_local();
        const bool present =
            by_address ? interface.find(hop.address) != nullptr : !interface.neighbours.empty();
        if (present && ask && interface.carries(node.first)) {
            announcer_.request(interface, by_address ? std::optional(hop.address) : std::nullopt,
                               wire::RouteRequest{node.first});
        }
        if (present || context_.now < context_.started + grace_on(interface)) return;
    }
    ++released_;
    selector_.release(node);
}

void Relearning::advance() {
    if (!context_.relearning || context_.sizes.adopted != 0) return;
    context_.relearning = false;
    hops_.clear();
    context_.report(Event::Kind::relearnt, "",
                    fmt::format("relearning is over: {} routes were adopted, and {} of them timed out",
                                adopted_, released_));
}

Time Relearning::deadline() const {
    Duration longest = 10s;
    for (const auto& [ifindex, interface] : interfaces_) {
        longest = std::max(longest, 2 * interface.settings.update_interval);
    }
    return context_.started + longest;
}

}  // namespace xbabel::babel
