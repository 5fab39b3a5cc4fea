#include "xbabel/kernel/route_plan.hpp"

#include <cerrno>

namespace xbabel::kernel {
namespace {

// A request is at most a page. This leaves room for a route of some 130 hops.
constexpr std::size_t max_encoding = 3900;

std::array<net::Prefix, 2> halves() { return {*net::Prefix::parse("::/1"), *net::Prefix::parse("8000::/1")}; }

bool is_own(const fib::Route& route) { return route.attributes.origin >= fib::Origin::configured; }

// Once a destination has a source-specific route, Linux skips its plain route for all other sources, unless
// the destination is ::/0. Two copies that cover all sources between them put it back. A route that has
// expired or has no carrier is in no FIB, but does the same harm.
void plan_halves(const std::vector<fib::Route>& routes, std::uint32_t table, const RouteStore& foreign,
                 RoutePlan& plan) {
    const auto plain = std::find_if(routes.begin(), routes.end(),
                                    [](const fib::Route& route) { return !route.pair.is_source_specific(); });
    if (plain == routes.end() || plain->pair.dst().is_any()) return;
    if (plain == routes.begin() && std::ranges::none_of(foreign.pairs_to(table, plain->pair.dst()),
                                                        &net::PrefixPair::is_source_specific))
        return;
    if (plain->attributes.encoding.size() > max_encoding) {
        plan.impossible.emplace_back(routes.front().pair,
                                     netlink::Outcome{EMSGSIZE, "its plain route has too many hops to copy"});
        return;
    }
    for (const net::Prefix& half : halves()) {
        plan.routes.push_back(
            {{{plain->pair.dst(), half}, table, derived_metric}, written_part(plain->attributes)});
    }
}

// A node of Linux's IPv6 tree does not store its prefix, but reads it from its plain route. A node without
// one borrows a route from below, and after a deletion that may be a route to a longer destination, so that
// the node's source-specific routes stop matching. A plain throw route, the anchor, prevents this. A look-up
// passes over it, since Linux skips the plain route of such a destination, as plan_halves() explains.
void plan_anchor(const std::vector<fib::Route>& routes, std::uint32_t table, RoutePlan& plan) {
    const net::PrefixPair& shortest = routes.back().pair;
    if (!shortest.is_source_specific() || shortest.dst().is_any()) return;
    plan.routes.push_back({{net::PrefixPair(shortest.dst()), table, derived_metric}, throw_attributes()});
}

// A look-up that meets a dead route goes back up the tree, and then it does take the anchor. So while one
// lies within the destination, that gets copies of all the routes which it inherits.
void plan_inherited(const fib::Fib& fib, const std::vector<fib::Route>& routes, std::uint32_t table,
                    const DeadEnds& dead_ends, RoutePlan& plan) {
    const net::Prefix& dst = routes.back().pair.dst();
    if (!routes.back().pair.is_source_specific() || dst.is_any()) return;
    const auto dead = dead_ends.lower_bound({table, dst});
    if (dead == dead_ends.end() || dead->first != table || !dst.contains(dead->second)) return;
    std::map<net::Prefix, fib::Route> by_source;
    for (const fib::Route& route : fib.completion(dst)) {
        if (route.pair.is_source_specific()) {
            by_source[route.pair.src()] = route;
        } else {
            for (const net::Prefix& half : halves()) by_source.try_emplace(half, route);
        }
    }
    for (const auto& [src, route] : by_source) {
        if (route.pair.dst() != dst && route.attributes.encoding.size() <= max_encoding)
            plan.routes.push_back({{{dst, src}, table, derived_metric}, written_part(route.attributes)});
    }
}

// Appends the route, unless it is too large for a request. `pair` is the one that would be refused.
void plan_route(const net::PrefixPair& pair, TableRoute route, RoutePlan& plan) {
    if (route.attributes.encoding.size() <= max_encoding) return plan.routes.push_back(std::move(route));
    plan.impossible.emplace_back(pair, netlink::Outcome{EMSGSIZE, "it has too many next hops"});
}

void plan_in_source_table(std::uint32_t home, const net::Prefix& dst, const fib::Route& route,
                          SourceTables& sources, RoutePlan& plan) {
    const auto table = sources.table_for({home, dst.length(), route.pair.src()});
    const bool derived = route.pair.dst() != dst || !route.pair.is_source_specific();
    const net::PrefixPair pair = derived ? net::PrefixPair(dst, route.pair.src()) : route.pair;
    if (table) {
        plan_route(pair,
                   {{net::PrefixPair(dst), *table, derived ? derived_metric : route.attributes.metric},
                    written_part(route.attributes)},
                   plan);
    } else {
        plan.impossible.emplace_back(
            pair, netlink::Outcome{
                      ENOSPC,
                      fmt::format("IPv4 routes use {} combinations of destination length and source already",
                                  SourceTables::max_tables)});
    }
}

// suppress_prefixlength lets a route that rejects through, however short. Where the home would answer with
// one, a throw route hides it, and the source tables then answer for every source themselves.
bool hides_rejection(const fib::Fib& fib, const net::Prefix& dst) {
    const fib::Attributes* plain = fib.plain_route_for(dst);
    return plain != nullptr && plain->action.kind == fib::Action::Kind::reject;
}

std::vector<fib::Route> in_source_tables(const fib::Fib& fib, const net::Prefix& dst) {
    if (hides_rejection(fib, dst)) return fib.completion(dst);
    std::vector<fib::Route> own = fib.routes_to(dst);
    std::erase_if(own, [](const fib::Route& route) { return !route.pair.is_source_specific(); });
    const auto is_beaten = [](const fib::Route& first, const fib::Route& next) {
        return first.pair == next.pair;
    };
    own.erase(std::unique(own.begin(), own.end(), is_beaten), own.end());
    std::ranges::sort(own, {}, &fib::Route::pair);
    return own;
}

void plan_ipv4_sources(const fib::Fib& fib, std::uint32_t home, const net::Prefix& dst, SourceTables& sources,
                       RoutePlan& plan) {
    for (const fib::Route& route : in_source_tables(fib, dst))
        plan_in_source_table(home, dst, route, sources, plan);
    if (hides_rejection(fib, dst))
        plan.routes.push_back({{net::PrefixPair(dst), home, 0}, throw_attributes()});
}

// A throw route sends the look-up on to the next rule, which is a source table of a shorter destination. Each
// of those must throw as well.
void plan_throws(const fib::Fib& fib, std::uint32_t home, const net::Prefix& dst, SourceTables& sources,
                 RoutePlan& plan) {
    std::set<net::Prefix> around;
    for (const fib::Route& route : fib.routes_covering(dst.address())) {
        if (route.pair.is_source_specific() && route.pair.dst().length() < dst.length())
            around.insert(route.pair.dst());
    }
    for (const net::Prefix& shorter : around) {
        for (const fib::Route& route : in_source_tables(fib, shorter)) {
            if (const auto table = sources.table_for({home, shorter.length(), route.pair.src()}))
                plan.routes.push_back({{net::PrefixPair(dst), *table, derived_metric}, throw_attributes()});
        }
    }
}

}  // namespace

fib::Attributes written_part(const fib::Attributes& attributes) {
    return {.action = attributes.action,
            .preferred_source = attributes.preferred_source,
            .encoding = attributes.encoding};
}

void plan_destination(const fib::Fib& fib, std::uint32_t table, const net::Prefix& dst,
                      const RouteStore& foreign, const DeadEnds& dead_ends, SourceTables& sources,
                      RoutePlan& plan) {
    auto routes = fib.routes_to(dst);
    std::erase_if(routes,
                  [](const fib::Route& route) { return route.attributes.origin == fib::Origin::local; });
    if (routes.empty()) return;

    const bool ipv4 = dst.family() == net::Family::ipv4;
    const bool has_rules = sources.is_supported;
    if (!ipv4) plan_halves(routes, table, foreign, plan);
    if (ipv4 && has_rules && routes.front().pair.is_source_specific())
        plan_ipv4_sources(fib, table, dst, sources, plan);
    const auto plain = std::ranges::find(routes, net::PrefixPair(dst), &fib::Route::pair);
    if (ipv4 && has_rules && plain != routes.end() && is_throw(plain->attributes)) {
        plan.throws = true;
        plan_throws(fib, table, dst, sources, plan);
    }

    // The best own route of a pair is installed even behind someone else's, so that it takes over without a
    // gap.
    std::optional<net::PrefixPair> served;
    for (const fib::Route& route : routes) {
        if (!is_own(route) || std::exchange(served, route.pair) == route.pair) continue;
        RouteKey key{route.pair, table, route.attributes.metric};
        // If it wins although a foreign route has its key, that one has expired or has no carrier.
        const bool wins = &route == &routes.front() || std::prev(&route)->pair != route.pair;
        if (wins && foreign.contains(key) && key.metric < UINT32_MAX) ++key.metric;
        if (ipv4 && route.pair.is_source_specific()) {
            if (has_rules) continue;
            plan.impossible.emplace_back(
                route.pair, netlink::Outcome{EOPNOTSUPP, "an IPv4 source prefix needs policy rules"});
        } else if (!foreign.contains(key) && (plan.routes.empty() || plan.routes.back().key != key)) {
            plan_route(route.pair, {key, written_part(route.attributes)}, plan);
        }
    }
    if (ipv4) return;
    plan_anchor(routes, table, plan);
    plan_inherited(fib, routes, table, dead_ends, plan);
}

}  // namespace xbabel::kernel
