// Which of a pair's routes the kernel uses, after fib_table_lookup() for IPv4 and rt6_select() for IPv6.
#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {
namespace {

bool is_all_skipped(const fib::Attributes& attributes, net::Family family,
                    const RouteStore::LinkTest& is_skipped) {
    if (attributes.action.kind != fib::Action::Kind::kernel) return is_skipped(attributes.action.ifindex);
    return std::ranges::all_of(hops_of(attributes, family),
                               [&](const fib::Action& hop) { return is_skipped(hop.ifindex); });
}

// IPv4 takes the first. IPv6 takes the first of the highest preference, but counts from a gateway that it
// chose by reachability at some time when forwarding was off. So a tie with a gateway in it is the kernel's.
std::optional<fib::Attributes> choose_among(const RouteStore::Group& group, net::Family family,
                                            const RouteStore::LinkTest& is_skipped) {
    const fib::Attributes* best = nullptr;
    bool is_tied = false;
    for (const RouteStore::Member& member : group.members) {
        const fib::Attributes& each = member.attributes;
        if (member.expired || is_all_skipped(each, family, is_skipped)) continue;
        if (best == nullptr || preference_of(each) > preference_of(*best)) {
            best = &each;
            is_tied = false;
        } else if (family == net::Family::ipv6 && preference_of(each) == preference_of(*best)) {
            const auto is_on_link = [](const fib::Action& action) {
                return action.kind == fib::Action::Kind::forward && !action.gateway;
            };
            is_tied = is_tied || !is_on_link(each.action) || !is_on_link(best->action);
        }
    }
    if (best == nullptr) return std::nullopt;
    fib::Attributes chosen = *best;
    if (is_tied || !group.settled) chosen.action = {fib::Action::Kind::kernel, chosen.action.ifindex};
    return chosen;
}

}  // namespace

std::optional<fib::Attributes> RouteStore::winner(std::uint32_t table, const net::PrefixPair& pair,
                                                  const LinkTest& is_skipped) const {
    for (auto it = routes_.lower_bound({pair, table, 0});
         it != routes_.end() && it->first.pair == pair && it->first.table == table; ++it) {
        if (const auto group = groups_.find(it->first); group != groups_.end()) {
            if (auto chosen = choose_among(group->second, pair.family(), is_skipped)) return chosen;
        } else if (!is_all_skipped(attributes_[it->second.id], pair.family(), is_skipped)) {
            return attributes_[it->second.id];
        }
    }
    return std::nullopt;
}

}  // namespace xbabel::kernel
