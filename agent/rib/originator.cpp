#include "xbabel/rib/originator.hpp"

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

// A route gives way only to one that the kernel would prefer.
void make_backup(babel::LocalRoute& route, const kernel::RouteKey& key, babel::Yield yield,
                 const config::Config& config) {
    const bool reflects = config.babel.reflect_metric;
    route.is_backup = key.table == config.kernel.export_table &&
                      key.metric > kernel_metric(config, key.pair.family(), reflects ? 1 : 0);
    if (!route.is_backup) return;
    std::uint32_t limit = yield == babel::Yield::always ? UINT16_MAX : route.metric;
    if (reflects) limit = std::min(limit, key.metric - config.kernel.metric);
    route.yields_below = static_cast<std::uint16_t>(limit);
}

}  // namespace

void Originator::reconfigure() {
    for (const auto& [pair, route] : originated_) queue(pair.dst());
    configured_.clear();
    for (std::size_t i = 0; i < config_.announce.size(); ++i) {
        const auto& announced = config_.announce[i];
        configured_[announced.pair] = {.pair = announced.pair, .route = {announced.metric}, .index = i};
        queue(announced.pair.dst());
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

void Originator::set_uplinks(const uplink::Plan& plan) {
    of_uplinks_.clear();
    for (const auto& [pair, offer] : plan.announced) {
        of_uplinks_[pair] = {pair,
                             {offer.metric, offer.ifindex, offer.protocol, offer.is_backup},
                             Origination::List::uplinks,
                             offer.uplink};
    }
    penalties_ = plan.penalties;
    for (const net::Family family : {net::Family::ipv6, net::Family::ipv4}) queue(net::Prefix::any(family));
}

void Originator::read_addresses() {
    const auto& chain = config_.babel.filters.redistribute;
    if (addresses_.empty() && std::ranges::none_of(chain, &babel::FilterRule::local)) return;
    Originations addresses;
    for (const auto& [ifindex, link] : links_) {
        for (const kernel::LinkAddress& address : link.addresses) {
            if (!link.up || address.tentative) continue;
            const net::PrefixPair host(net::Prefix::host(address.address));
            const auto taken = babel::redistribute(config_.babel.filters.redistribute,
                                                   {.pair = host, .interface = link.name, .local = true});
            if (taken)
                addresses[taken->pair] = {
                    taken->pair, {taken->metric, ifindex}, Origination::List::redistribute, taken->rule};
        }
    }
    if (addresses == addresses_) return;
    for (const Originations* each : {&addresses_, &addresses}) {
        for (const auto& [pair, origination] : *each) queue(pair.dst());
    }
    addresses_ = std::move(addresses);
}

void Originator::review_routes() {
    reviewing_ = redistributes();
    cursor_.reset();
    for (const auto& [pair, attributes] : statics_.expanded()) route_changed(pair.dst());
}

void Originator::route_changed(const net::Prefix& dst) {
    if (redistributes()) queue(dst);
}

// Once only, since a destination is updated for all its sources together.
void Originator::queue(const net::Prefix& dst) {
    if (queued_.insert(dst).second) pending_.push_back(dst);
}

void Originator::step() {
    if (reviewing_ && pending_.empty()) {
        for (const kernel::TableRoute& route : foreign_.next_page(cursor_, originations_a_step))
            queue(route.key.pair.dst());
        reviewing_ = cursor_.has_value();
    }
    for (std::size_t count = 0; count < originations_a_step && !pending_.empty(); ++count) {
        const net::Prefix dst = pending_.front();
        pending_.pop_front();
        queued_.erase(dst);
        update(dst);
    }
}

// Nothing for a route out of a link without carrier, or for the default of an uplink that is withdrawn. `key`
// is that of a kernel route.
std::optional<Origination> Originator::redistribute(const fib::Route& route,
                                                    const kernel::RouteKey* key) const {
    const fib::Attributes& attributes = route.attributes;
    if (!has_carrier(attributes.action, links_)) return std::nullopt;
    const auto taken = babel::redistribute(config_.babel.filters.redistribute, subject_of(route, links_));
    if (!taken) return std::nullopt;
    Origination origination{taken->pair,
                            {taken->metric, attributes.action.ifindex, attributes.protocol},
                            Origination::List::redistribute,
                            taken->rule};
    const auto penalty = penalties_.find({attributes.action.ifindex, route.pair.family()});
    if (route.pair.dst().is_any() && penalty != penalties_.end()) {
        if (taken->metric + penalty->second >= uplink::withdrawn_penalty) return std::nullopt;
        origination.route.metric += penalty->second;
    }
    if (key != nullptr && taken->yield != babel::Yield::never)
        make_backup(origination.route, *key, taken->yield, config_);
    return origination;
}

// Of several reasons to originate one pair, the lowest metric counts.
Originator::Originations Originator::wanted(const net::Prefix& dst) const {
    Originations best = entries_to(configured_, dst);
    const auto offer = [&](const std::optional<Origination>& offered) {
        if (!offered) return;
        Origination& known = best.try_emplace(offered->pair, *offered).first->second;
        const bool is_backup = known.route.is_backup && offered->route.is_backup;
        const std::uint16_t limit = std::min(known.route.backup_limit(), offered->route.backup_limit());
        if (offered->route.metric < known.route.metric) known = *offered;
        known.route.is_backup = is_backup;
        known.route.yields_below = is_backup ? limit : 0;
    };
    for (const Originations* each : {&addresses_, &of_uplinks_}) {
        for (const auto& [pair, origination] : entries_to(*each, dst)) offer(origination);
    }
    for (const auto& [pair, attributes] : entries_to(statics_.expanded(), dst))
        offer(redistribute({pair, attributes}));
    for (const kernel::TableRoute& route : foreign_.routes_to(dst)) {
        if (std::ranges::count(config_.kernel.import_tables, route.key.table) == 0) continue;
        // A multipath route counts as one route for each of its hops.
        fib::Route each{route.key.pair, route.attributes};
        for (const fib::Action& hop : kernel::hops_of(route.attributes, dst.family())) {
            each.attributes.action = hop;
            offer(redistribute(each, &route.key));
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

}  // namespace xbabel::rib
