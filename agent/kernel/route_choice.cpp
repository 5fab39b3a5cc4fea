#include "route_choice.hpp"

#include <set>

namespace xbabel::kernel {
namespace {

// Empty unless all the routes are plain enough for bpf_fib_lookup.
std::vector<std::uint32_t> links_of(const std::vector<const fib::Attributes*>& routes) {
    std::set<std::uint32_t> links;
    for (const fib::Attributes* route : routes) {
        const fib::Action& action = route->action;
        if (action.kind != fib::Action::Kind::forward && action.links.empty()) return {};
        if (action.links.empty()) links.insert(action.ifindex);
        links.insert(action.links.begin(), action.links.end());
    }
    return {links.begin(), links.end()};
}

}  // namespace

bool is_all_skipped(const fib::Attributes& attributes, net::Family family,
                    const RouteStore::LinkTest& is_skipped) {
    if (attributes.action.kind != fib::Action::Kind::kernel) return is_skipped(attributes.action.ifindex);
    return std::ranges::all_of(hops_of(attributes, family),
                               [&](const fib::Action& hop) { return is_skipped(hop.ifindex); });
}

// IPv4 takes the first. IPv6 takes one of the highest preference: that of the link which the packet came in
// by, or else the first, counting from a gateway that it chose at some time when forwarding was off.
std::optional<fib::Attributes> choose_among(const RouteStore::Group& group, net::Family family,
                                            const RouteStore::LinkTest& is_skipped) {
    std::vector<const fib::Attributes*> best;
    for (const RouteStore::Member& member : group.members) {
        const fib::Attributes& each = member.attributes;
        if (member.expired || is_all_skipped(each, family, is_skipped)) continue;
        if (best.empty() || preference_of(each) > preference_of(*best.front())) {
            best = {&each};
        } else if (family == net::Family::ipv6 && preference_of(each) == preference_of(*best.front())) {
            best.push_back(&each);
        }
    }
    if (best.empty()) return std::nullopt;
    fib::Attributes chosen = *best.front();
    if (!group.settled) {
        chosen.action = {fib::Action::Kind::kernel, chosen.action.ifindex};
    } else if (best.size() > 1) {
        // A network on two links stays a connected one, through which next hops resolve.
        const bool on_link = std::ranges::all_of(best, [](const fib::Attributes* each) {
            return each->action.kind == fib::Action::Kind::forward && !each->action.gateway;
        });
        if (!on_link) chosen.action = {fib::Action::Kind::kernel, chosen.action.ifindex};
        chosen.action.links = links_of(best);
        for (const fib::Attributes* each : best) {
            chosen.action.limit_mtu(each->action.mtu);
            if (each->action.trait == fib::Action::Trait::opaque) chosen.action.trait = each->action.trait;
        }
        if (chosen.action.links.empty() && chosen.action.mtu != 0)
            chosen.action.trait = fib::Action::Trait::opaque;
    }
    return chosen;
}

}  // namespace xbabel::kernel
