#include "xbabel/rib/originator.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <utility>

#include "inputs.hpp"
#include "xbabel/babel/filter.hpp"

namespace xbabel::rib {
namespace {

constexpr std::size_t originations_a_step = 256;

// The part of a map by pair that has one destination.
template <typename Value>
std::map<net::PrefixPair, Value> entries_to(const std::map<net::PrefixPair, Value>& map,
                                            const net::Prefix& dst) {
    const auto first = map.lower_bound(net::PrefixPair(dst));
    return {first,
            std::find_if(first, map.end(), [&](const auto& entry) { return entry.first.dst() != dst; })};
}

}  // namespace

void Originator::reconfigure() {
    for (const auto& [pair, route] : originated_) pending_.push_back(pair.dst());
    configured_.clear();
    for (std::size_t i = 0; i < config_.announce.size(); ++i) {
        const auto& announced = config_.announce[i];
        configured_[announced.pair] = {.pair = announced.pair, .route = {announced.metric}, .index = i};
        pending_.push_back(announced.pair.dst());
    }
    links_changed();
    review_routes();
}

void Originator::links_changed() {
    read_addresses();
    decltype(running_links_) running;
    for (const auto& [ifindex, link] : links_) {
        if (link.running) running.emplace(ifindex, link.name);
    }
    if (std::exchange(running_links_, running) != running) review_routes();
}

void Originator::read_addresses() {
    Originations addresses;
    for (const auto& [ifindex, link] : links_) {
        for (const kernel::LinkAddress& address : link.addresses) {
            if (!link.up || address.tentative) continue;
            const net::PrefixPair host(net::Prefix::host(address.address));
            const auto taken = babel::redistribute(config_.babel.filters.redistribute,
                                                   {.pair = host, .interface = link.name, .local = true});
            if (taken) addresses[taken->pair] = {taken->pair, {taken->metric, ifindex}, true, taken->rule};
        }
    }
    if (addresses == addresses_) return;
    for (const Originations* each : {&addresses_, &addresses}) {
        for (const auto& [pair, origination] : *each) pending_.push_back(pair.dst());
    }
    addresses_ = std::move(addresses);
}

void Originator::review_routes() {
    reviewing_ = redistributes();
    cursor_.reset();
    for (const auto& [pair, attributes] : statics_.expanded()) route_changed(pair.dst());
}

void Originator::route_changed(const net::Prefix& dst) {
    if (redistributes()) pending_.push_back(dst);
}

void Originator::step() {
    if (reviewing_ && pending_.empty()) {
        for (const kernel::TableRoute& route : foreign_.next_page(cursor_, originations_a_step))
            pending_.push_back(route.key.pair.dst());
        reviewing_ = cursor_.has_value();
    }
    for (std::size_t count = 0; count < originations_a_step && !pending_.empty(); ++count) {
        update(pending_.front());
        pending_.pop_front();
    }
}

// Nothing for a route out of a link without carrier.
std::optional<Origination> Originator::redistribute(const fib::Route& route) const {
    const fib::Attributes& attributes = route.attributes;
    if (attributes.action.kind == fib::Action::Kind::local || kernel::is_throw(attributes))
        return std::nullopt;
    babel::FilterSubject subject{.pair = route.pair, .protocol = attributes.protocol};
    if (attributes.origin == fib::Origin::configured) subject.protocol = RTPROT_STATIC;
    if (attributes.action.ifindex != 0) {
        const auto link = links_.find(attributes.action.ifindex);
        if (link == links_.end() || !link->second.running) return std::nullopt;
        subject.interface = link->second.name;
    }
    const auto taken = babel::redistribute(config_.babel.filters.redistribute, subject);
    if (!taken) return std::nullopt;
    return Origination{
        taken->pair, {taken->metric, attributes.action.ifindex, attributes.protocol}, true, taken->rule};
}

// Of several reasons to originate one pair, the lowest metric counts.
Originator::Originations Originator::wanted(const net::Prefix& dst) const {
    Originations best = entries_to(configured_, dst);
    const auto offer = [&](const std::optional<Origination>& offered) {
        if (!offered) return;
        Origination& known = best.try_emplace(offered->pair, *offered).first->second;
        const bool is_backup = known.route.is_backup && offered->route.is_backup;
        if (offered->route.metric < known.route.metric) known = *offered;
        known.route.is_backup = is_backup;
    };
    for (const auto& [pair, origination] : entries_to(addresses_, dst)) offer(origination);
    for (const auto& [pair, attributes] : entries_to(statics_.expanded(), dst))
        offer(redistribute({pair, attributes}));
    for (const kernel::TableRoute& route : foreign_.routes_to(dst)) {
        if (std::ranges::count(config_.kernel.import_tables, route.key.table) == 0) continue;
        // A multipath route counts as one route for each of its hops.
        fib::Route each{route.key.pair, route.attributes};
        for (const fib::Action& hop : kernel::hops_of(route.attributes, dst.family())) {
            each.attributes.action = hop;
            auto offered = redistribute(each);
            if (offered) {
                offered->route.is_backup = route.key.table == config_.kernel.export_table &&
                                           route.key.metric > kernel_metric(config_, dst.family());
            }
            offer(offered);
        }
    }
    return best;
}

void Originator::update(const net::Prefix& dst) {
    auto old = entries_to(originated_, dst);
    for (const auto& [pair, origination] : wanted(dst)) {
        const auto previous = old.extract(pair);
        if (previous && previous.mapped() == origination.route) continue;
        originated_[pair] = origination.route;
        on_change_(pair, origination);
    }
    for (const auto& [pair, route] : old) {
        originated_.erase(pair);
        on_change_(pair, std::nullopt);
    }
}

std::vector<Origination> preview_originations(const config::Config& config, const kernel::LinkMap& links,
                                              const kernel::RouteStore& foreign) {
    kernel::Fibs fibs;
    fib::Fib& main = fibs[kernel::main_table];
    if (!config.static_routes.empty()) {
        foreign.for_each([&](const kernel::TableRoute& route) {
            import_foreign(foreign, route.key.table, route.key.pair, fibs);
        });
    }
    fib::StaticRoutes statics;
    statics.configure(static_routes_of(config, links));
    statics.resolve(main, fibs[config.kernel.export_table]);

    std::vector<Origination> found;
    Originator originator(config, links, foreign, statics,
                          [&](const net::PrefixPair&, const auto& origination) {
                              if (origination) found.push_back(*origination);
                          });
    originator.reconfigure();
    while (originator.has_work()) originator.step();
    std::ranges::sort(found, {}, [](const Origination& each) {
        return std::pair(each.redistributed ? SIZE_MAX : each.index, each.pair);
    });
    return found;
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
