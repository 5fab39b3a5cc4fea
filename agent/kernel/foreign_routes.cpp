#include "foreign_routes.hpp"

#include <linux/rtnetlink.h>

#include "xbabel/kernel/tables.hpp"

namespace xbabel::kernel {
namespace {

using Members = std::vector<RouteStore::Member>;

// The member that a report is about: one that is equal to it, or else the only one with its next hops. A
// route's metrics and its preference can change without an event.
Members::iterator find_member(Members& members, const fib::Attributes& seen, net::Family family) {
    const auto equal = std::ranges::find(members, seen, &RouteStore::Member::attributes);
    if (equal != members.end()) return equal;
    const auto hops = hops_of(seen, family);
    const auto leads_alike = [&](const RouteStore::Member& member) {
        return member.attributes.protocol == seen.protocol &&
               std::ranges::equal(hops_of(member.attributes, family), hops, [](const auto& a, const auto& b) {
                   return a.kind == b.kind && a.ifindex == b.ifindex && a.gateway == b.gateway;
               });
    };
    return std::ranges::count_if(members, leads_alike) == 1 ? std::ranges::find_if(members, leads_alike)
                                                            : members.end();
}

// Each hop of an IPv6 multipath route has an MTU of its own. A dump shows only the first's, and the event
// that added a hop was the one sight of its.
void keep_mtus(Members& dumped, const Members& known) {
    for (RouteStore::Member& member : dumped) {
        if (member.attributes.action.links.empty()) continue;
        for (const RouteStore::Member& each : known)
            member.attributes.action.limit_mtu(each.attributes.action.mtu);
    }
}

}  // namespace

RouteStore::Member ForeignRoutes::member_of(const TableRoute& route, const nlmsghdr& message,
                                            Sighting sighting) {
    Member member{route.attributes};
    if (const fib::Action& action = route.attributes.action;
        action.kind == fib::Action::Kind::kernel && action.ifindex == 0 && action.links.empty()) {
        if (auto resolved = nexthops_[route.key.pair.family()].resolve(message))
            member.attributes = std::move(resolved->attributes);
    }
    if (route.key.pair.family() == net::Family::ipv4) return member;

    // The kernel counts in hundredths of a second, and gives zero also for a route that expires just now.
    const auto cache = netlink::AttributeList::after<rtmsg>(message).get<rta_cacheinfo>(RTA_CACHEINFO);
    const std::chrono::duration<std::int64_t, std::centi> left(cache ? cache->rta_expires : 0);
    if (left.count() != 0) {
        member.expiry = std::chrono::steady_clock::now() + left;
        // The event of an advertised route comes before the kernel gives it its lifetime.
        member.expired = left.count() < 0 && sighting == Sighting::dumped;
        return member;
    }
    // The next advertisement may put an end to a route that has none now.
    if (route.attributes.protocol == RTPROT_RA) member.expiry = RouteStore::never;
    if (const auto known = store_.groups().find(route.key); known != store_.groups().end()) {
        for (const Member& each : known->second.members) {
            if (each.expiry && each.attributes == member.attributes &&
                std::chrono::abs(*each.expiry - std::chrono::steady_clock::now()) < std::chrono::seconds(1))
                member.expiry = each.expiry;
        }
    }
    return member;
}

void ForeignRoutes::see(const TableRoute& route, const nlmsghdr& message, Sighting sighting) {
    Member seen = member_of(route, message, sighting);
    const net::Family family = route.key.pair.family();
    std::optional<Dumped>& dumped = dumped_[family];
    const bool is_being_dumped = dumped && dumped->key == route.key;
    if (sighting != Sighting::dumped) {
        if (is_being_dumped) dumped->overtaken = true;
        return see_event(route.key, std::move(seen), sighting);
    }
    if (!is_being_dumped) {
        store_dumped(family);
        dumped = Dumped{route.key};
    }
    // An IPv6 dump repeats routes when the table changes under it. In IPv4, two may differ only in their TOS.
    if (family == net::Family::ipv4 || std::ranges::count(dumped->members, seen) == 0)
        dumped->members.push_back(std::move(seen));
}

void ForeignRoutes::see_event(const RouteKey& key, Member seen, Sighting sighting) {
    RouteStore::Group group = store_.group(key);
    Members& members = group.members;
    const auto meant = find_member(members, seen.attributes, key.pair.family());
    const bool is_alone = members.size() == 1;
    bool& wants_dump = wants_dump_[key.pair.family()];
    if (members.empty()) {
        if (sighting == Sighting::deleted) return;
        members.push_back(std::move(seen));
    } else if (sighting == Sighting::deleted && meant == members.end()) {
        group.settled = false;  // as for one hop of an IPv6 multipath route
    } else if (sighting == Sighting::deleted) {
        members.erase(meant);
        wants_dump |= !is_alone;
    } else if (sighting == Sighting::replaced && is_alone) {
        members.front() = std::move(seen);
    } else if (sighting == Sighting::added && meant != members.end() &&
               meant->attributes == seen.attributes) {
        // A dump has shown it already, or its predecessor went without an event, or it has a twin.
        *meant = std::move(seen);
        wants_dump = true;
    } else {
        members.push_back(std::move(seen));
        group.settled = false;
    }
    wants_dump |= !group.settled;
    assign(key, std::move(group));
}

void ForeignRoutes::store_dumped(net::Family family) {
    if (!dumped_[family]) return;
    Dumped dumped = *std::exchange(dumped_[family], std::nullopt);
    if (family == net::Family::ipv6 && std::ranges::any_of(dumped.members, [](const Member& each) {
            return !each.attributes.action.links.empty();
        }))
        keep_mtus(dumped.members, store_.group(dumped.key).members);
    // A marked key has had an event since the dump began, and the dump may be the older of the two.
    const bool settled = !store_.is_marked(dumped.key) || store_.group(dumped.key).members == dumped.members;
    wants_dump_[family] |= !settled || dumped.overtaken;
    if (!dumped.overtaken) assign(dumped.key, {std::move(dumped.members), settled}, true);
}

void ForeignRoutes::see_lifetime(const TableRoute& route, const nlmsghdr& message) {
    if (!store_.groups().contains(route.key)) return;
    const Member seen = member_of(route, message, Sighting::dumped);
    RouteStore::Group group = store_.group(route.key);
    const auto meant = find_member(group.members, seen.attributes, route.key.pair.family());
    wants_dump_.ipv6 |= meant == group.members.end() || meant->attributes != seen.attributes;
    if (meant == group.members.end()) return;
    meant->expiry = seen.expiry;
    meant->expired = seen.expired;
    assign(route.key, std::move(group));
}

void ForeignRoutes::see_nexthop_change(net::Family family, std::uint32_t id) {
    if (!nexthops_[family].is_in_use(id)) return;
    nexthops_[family].forget();
    wants_dump_[family] = true;
}

void ForeignRoutes::assign(const RouteKey& key, RouteStore::Group group, bool by_dump) {
    for (const Member& member : group.members) {
        if (member.expiry && !member.expired) earliest_expiry_ = std::min(earliest_expiry_, *member.expiry);
    }
    if (store_.assign(key, std::move(group))) on_change_(key, by_dump);
}

void ForeignRoutes::forget(const RouteKey& key) { assign(key, {}); }

void ForeignRoutes::begin_dump(net::Family family) {
    store_.unmark_all(family);
    // An object goes without an event when its link loses the carrier.
    nexthops_[family].forget();
}

void ForeignRoutes::end_dump(net::Family family, bool complete) {
    if (complete) store_dumped(family);
    dumped_[family].reset();
}

RouteStore read_foreign_routes() {
    const auto ignore = [](const RouteKey&, bool) {};
    std::optional<ForeignRoutes> foreign(ignore);
    const auto collect = [&](const nlmsghdr& message) {
        const auto route = parse_route(message);
        if (route && route->attributes.protocol != own_protocol)
            foreign->see(*route, message, Sighting::dumped);
    };
    const auto outcome = netlink::RequestSocket().dump(netlink::Message(RTM_GETROUTE, 0, rtmsg{}), collect,
                                                       [&] { foreign.emplace(ignore); });
    if (!outcome) throw std::runtime_error("cannot read the kernel's routes: " + outcome.to_string());
    for (const net::Family family : net::families) foreign->end_dump(family, true);
    return std::move(*foreign).release();
}

}  // namespace xbabel::kernel
