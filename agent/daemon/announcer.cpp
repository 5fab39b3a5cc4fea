#include "announcer.hpp"

#include "log_limit.hpp"
#include "redistribution.hpp"

namespace xbabel::daemon {
namespace {

constexpr std::size_t announcements_a_step = 256;

// The part of a map by pair that has one destination.
template <typename Value>
std::map<net::PrefixPair, Value> entries_to(const std::map<net::PrefixPair, Value>& map,
                                            const net::Prefix& dst) {
    const auto first = map.lower_bound(net::PrefixPair(dst));
    return {first,
            std::find_if(first, map.end(), [&](const auto& entry) { return entry.first.dst() != dst; })};
}

}  // namespace

void Announcer::reconfigure() {
    for (const auto& [pair, route] : announced_) pending_.push_back(pair.dst());
    configured_.clear();
    for (const config::Announcement& announcement : config_.announce) {
        configured_[announcement.pair] = {announcement.metric};
        pending_.push_back(announcement.pair.dst());
    }
    links_changed();
    review_routes();
}

void Announcer::links_changed() {
    read_addresses();
    decltype(running_links_) running;
    for (const auto& [ifindex, link] : links_.all()) {
        if (link.running) running.emplace(ifindex, link.name);
    }
    if (std::exchange(running_links_, running) != running) review_routes();
}

void Announcer::read_addresses() {
    LocalRoutes addresses;
    for (const auto& [taken, ifindex] : redistribute_addresses(config_, links_)) {
        addresses[taken.pair] = {taken.metric, ifindex};
    }
    if (addresses == addresses_) return;
    for (const LocalRoutes* routes : {&addresses_, &addresses}) {
        for (const auto& [pair, route] : *routes) pending_.push_back(pair.dst());
    }
    addresses_ = std::move(addresses);
}

void Announcer::review_routes() {
    sweeping_ = redistributes();
    cursor_.reset();
    for (const auto& [pair, attributes] : statics_.expanded()) route_changed(pair.dst());
}

void Announcer::route_changed(const net::Prefix& dst) {
    if (redistributes()) pending_.push_back(dst);
}

void Announcer::step() {
    if (sweeping_ && pending_.empty()) {
        for (const kernel::Route& route : kernel_.foreign_routes_after(cursor_, announcements_a_step)) {
            pending_.push_back(route.key.pair.dst());
            cursor_ = route.key;
        }
        sweeping_ = !pending_.empty();
    }
    for (std::size_t count = 0; count < announcements_a_step && !pending_.empty(); ++count) {
        update(pending_.front());
        pending_.pop_front();
    }
}

// Of several reasons to announce one pair, the lowest metric counts.
Announcer::LocalRoutes Announcer::wanted(const net::Prefix& dst) const {
    LocalRoutes routes = entries_to(configured_, dst);
    const auto offer = [&](const net::PrefixPair& pair, const babel::LocalRoute& route) {
        const auto [entry, is_new] = routes.try_emplace(pair, route);
        if (route.metric < entry->second.metric) entry->second = route;
    };
    const auto consider = [&](const fib::Route& route) {
        if (const auto taken = redistribute_route(config_, links_, route)) {
            offer(taken->pair, {taken->metric, route.attributes.action.ifindex, route.attributes.protocol});
        }
    };
    for (const auto& [pair, route] : entries_to(addresses_, dst)) offer(pair, route);
    for (const auto& [pair, attributes] : entries_to(statics_.expanded(), dst)) consider({pair, attributes});
    for (const kernel::Route& route : kernel_.foreign_routes_to(dst)) {
        if (is_imported(config_, route.key.table)) consider({route.key.pair, route.attributes});
    }
    return routes;
}

void Announcer::update(const net::Prefix& dst) {
    const auto now = Clock::now();
    LocalRoutes old = entries_to(announced_, dst);
    for (const auto& [pair, route] : wanted(dst)) {
        const auto previous = old.extract(pair);
        if (previous && previous.mapped() == route) continue;
        announced_[pair] = route;
        router_.originate(pair, route, now);
    }
    for (const auto& [pair, route] : old) {
        announced_.erase(pair);
        router_.withdraw(pair, now);
    }
}

}  // namespace xbabel::daemon
