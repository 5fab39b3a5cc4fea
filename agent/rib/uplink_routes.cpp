#include "xbabel/rib/uplink_routes.hpp"

#include <linux/rtnetlink.h>

namespace xbabel::rib {
namespace {

constexpr unsigned longest_delegation = 64;

}  // namespace

void UplinkRoutes::reconfigure() {
    uplinks_.configure(config_.uplinks);
    retry();
    const auto tables = config_.uplinks.empty() ? std::nullopt : std::optional(config_.kernel.import_tables);
    if (std::exchange(scanned_tables_, tables) == tables) return;
    survey_.leased.clear();
    if (!tables) return;
    foreign_.for_each([&](const kernel::TableRoute& route) {
        if (is_lease(route)) survey_.leased.insert(route.key.pair.dst());
    });
}

bool UplinkRoutes::is_read(std::uint32_t table) const {
    return table == kernel::main_table || std::ranges::count(config_.kernel.import_tables, table) > 0;
}

// A client rejects the whole prefix, so that its unused part does not loop. It has no need to for a single
// subnet, of which only the LAN's route shows.
bool UplinkRoutes::is_lease(const kernel::TableRoute& route) const {
    const net::Prefix& dst = route.key.pair.dst();
    const fib::Action& action = route.attributes.action;
    if (route.attributes.protocol != RTPROT_DHCP || dst.family() != net::Family::ipv6 || dst.is_any() ||
        dst.length() > longest_delegation || !is_read(route.key.table))
        return false;
    return action.kind == fib::Action::Kind::reject ||
           (dst.length() == longest_delegation && !action.gateway);
}

void UplinkRoutes::foreign_changed(const net::Prefix& dst) {
    if (!scanned_tables_) return;
    if (dst.is_any()) return retry();
    if (dst.family() != net::Family::ipv6 || dst.length() > longest_delegation) return;
    const bool is_leased =
        std::ranges::any_of(foreign_.routes_to(dst), [&](const auto& route) { return is_lease(route); });
    const bool changed = is_leased ? survey_.leased.insert(dst).second : survey_.leased.erase(dst) > 0;
    is_stale_ = is_stale_ || changed;
}

void UplinkRoutes::refuse(const net::PrefixPair& pair, bool is_fault) {
    if (plan_.routes.contains(pair)) is_stale_ = survey_.refused.emplace(pair, is_fault).second || is_stale_;
}

void UplinkRoutes::retry() {
    survey_.refused.clear();
    is_stale_ = true;
}

void UplinkRoutes::tick() { is_stale_ = is_stale_ || !plan_.penalties.empty(); }

bool UplinkRoutes::is_own(const fib::Route& route) const {
    return route.pair.dst().is_any() && route.attributes.metric == uplink::route_metric &&
           config_.kernel.metric != uplink::route_metric;
}

void UplinkRoutes::add_default(const fib::Route& route, bool is_in_main) {
    const std::vector<fib::Action> hops = kernel::hops_of(route.attributes, route.pair.family());
    for (const fib::Action& hop : hops) {
        const auto link = links_.find(hop.ifindex);
        if (link != links_.end() && !link->second.running) continue;
        fib::Attributes attributes = route.attributes;
        // The encoding of a multipath route has all of its hops, and its source suits only one of them.
        if (hops.size() > 1 || hop.ifindex != attributes.action.ifindex) {
            if (hop.kind != fib::Action::Kind::forward) continue;
            attributes.action = {hop.kind, hop.ifindex, hop.gateway};
            attributes.encoding.clear();
            attributes.preferred_source.reset();
        }
        survey_.defaults.push_back({route.pair, std::move(attributes), is_in_main});
    }
}

void UplinkRoutes::survey_family(net::Family family) {
    const net::Prefix any = net::Prefix::any(family);
    for (const kernel::TableRoute& route : foreign_.routes_to(any)) {
        if (is_read(route.key.table))
            add_default({route.key.pair, route.attributes}, route.key.table == kernel::main_table);
    }
    bool has_babel = false;
    for (const fib::Route& route : main_.routes_to(any)) {
        // A static route with a source may have been resolved through an uplink's.
        const bool is_static = route.attributes.origin == fib::Origin::configured;
        const bool is_babel = route.attributes.origin == fib::Origin::babel &&
                              route.attributes.action.kind == fib::Action::Kind::forward;
        if (is_babel || (is_static && !route.pair.is_source_specific())) add_default(route, true);
        has_babel = has_babel || is_babel;
    }
    // A Babel route that no neighbour offers is an adopted one, whose metric is not known.
    const auto metric = learnt_metric_ ? learnt_metric_(family) : std::nullopt;
    if (metric || !has_babel)
        survey_.works_elsewhere[family] = metric && *metric < uplink::recovering_penalty;
}

bool UplinkRoutes::review(uplink::Time now) {
    if (!has_work()) return false;
    is_stale_ = false;
    survey_.defaults.clear();
    survey_.works_elsewhere.clear();
    if (!config_.uplinks.empty()) {
        survey_family(net::Family::ipv6);
        survey_family(net::Family::ipv4);
    }
    uplink::Plan plan = uplinks_.decide(links_, survey_, now);
    if (plan == plan_) return false;
    for (const auto& [pair, attributes] : plan.routes) main_.set({pair, attributes});
    for (const auto& [pair, attributes] : plan_.routes) {
        if (!plan.routes.contains(pair)) main_.erase(pair, fib::Origin::uplink);
    }
    plan_ = std::move(plan);
    return true;
}

std::optional<std::uint16_t> lowest_default_metric(const babel::Router& router, net::Family family) {
    constexpr std::size_t page_size = 16;
    constexpr std::uint16_t infinite = 0xffff;
    std::uint16_t lowest = infinite;
    const auto take = [&](const babel::PairView& entry) {
        for (const babel::RouteView& route : entry.routes) lowest = std::min(lowest, route.metric);
    };
    // The defaults with a source follow the plain one in sorted order.
    const net::PrefixPair plain(net::Prefix::any(family));
    if (const auto entry = router.find_pair(plain)) take(*entry);
    for (std::optional<net::PrefixPair> after = plain; after && lowest >= uplink::recovering_penalty;) {
        for (const babel::PairView& entry : router.pairs(std::exchange(after, std::nullopt), page_size)) {
            after = entry.pair.dst() == plain.dst() ? std::optional(entry.pair) : std::nullopt;
            if (after) take(entry);
        }
    }
    return lowest == infinite ? std::nullopt : std::optional(lowest);
}

}  // namespace xbabel::rib
