#include "xbabel/rib/preview.hpp"

#include "inputs.hpp"
#include "xbabel/rib/uplink_routes.hpp"

namespace xbabel::rib {
namespace {

// A rule that denies the route was meant to, so only one that no rule matches counts as skipped.
std::optional<SkippedRoute> as_skipped(const babel::FilterChain& chain, const fib::Route& route,
                                       const kernel::LinkMap& links) {
    using enum SkippedRoute::Why;
    babel::FilterSubject subject = subject_of(route, links);
    SkippedRoute skipped{route.pair, no_carrier, route.attributes.protocol};
    if (chain.first_match(subject) == nullptr) {
        skipped.why = kernel::is_throw(route.attributes) ? throws : subject.needs_naming ? local : boot;
        subject.needs_naming = false;
        subject.protocol.reset();
    } else if (has_carrier(route.attributes.action, links)) {
        return std::nullopt;
    }
    const auto taken = babel::redistribute(chain, subject);
    if (!taken) return std::nullopt;
    skipped.rule = taken->rule;
    return skipped;
}

void add_skipped(const config::Config& config, const kernel::LinkMap& links,
                 const kernel::RouteStore& foreign, Preview& result) {
    std::set<net::Prefix> announced;
    for (const Origination& each : result.originations) announced.insert(each.pair.dst());
    foreign.for_each([&](const kernel::TableRoute& route) {
        if (std::ranges::count(config.kernel.import_tables, route.key.table) == 0 ||
            announced.contains(route.key.pair.dst()))
            return;
        if (const auto skipped =
                as_skipped(config.babel.filters.redistribute, {route.key.pair, route.attributes}, links))
            result.skipped.push_back(*skipped);
    });
}

}  // namespace

Preview preview(const config::Config& config, const kernel::LinkMap& links, const kernel::RouteStore& foreign,
                const LinksByFamily& skipped) {
    kernel::Fibs fibs;
    fib::Fib& main = fibs[kernel::main_table];
    if (!config.static_routes.empty()) {
        foreign.for_each([&](const kernel::TableRoute& route) {
            import_foreign(foreign, route.key.table, route.key.pair, fibs, skipped);
        });
    }
    fib::StaticRoutes statics;
    statics.configure(static_routes_of(config, links));
    statics.resolve(main, fibs[config.kernel.export_table]);

    Preview result;
    for (std::size_t i = 0; i < statics.routes().size(); ++i) {
        if (statics.states()[i] != fib::StaticRoutes::State::active)
            result.inactive_static_routes.emplace_back(statics.routes()[i].pair, statics.states()[i]);
    }
    Originator originator(config, links, foreign, statics,
                          [&](const net::PrefixPair&, const auto& origination) {
                              if (origination) result.originations.push_back(*origination);
                          });
    UplinkRoutes uplinks(config, links, foreign, main, {});
    uplinks.reconfigure();
    uplinks.review({});
    result.unassigned = uplinks.uplinks().unassigned();
    originator.set_uplinks(uplinks.plan());
    originator.reconfigure();
    while (originator.has_work()) originator.step();
    std::ranges::sort(result.originations, {}, [](const Origination& each) {
        return std::tuple(each.list, each.list == Origination::List::redistribute ? 0 : each.index,
                          each.pair);
    });
    add_skipped(config, links, foreign, result);
    return result;
}

// A default route has no shorter one to loop along.
std::vector<net::PrefixPair> uncovered_announcements(const config::Config& config,
                                                     const kernel::RouteStore& foreign) {
    std::set<net::Prefix> statics;
    for (const config::StaticRouteEntry& route : config.static_routes) statics.insert(route.pair.dst());
    std::vector<net::PrefixPair> uncovered;
    for (const config::Announcement& announced : config.announce) {
        const net::Prefix& dst = announced.pair.dst();
        bool is_covered = dst.is_any();
        for (unsigned length = dst.length(); length > 0 && !is_covered; --length) {
            const net::Prefix shorter(dst.address(), length);
            is_covered = statics.contains(shorter) || !foreign.routes_to(shorter).empty();
        }
        if (!is_covered) uncovered.push_back(announced.pair);
    }
    return uncovered;
}

}  // namespace xbabel::rib
