#include "route_store.hpp"

namespace xbabel::kernel {

const fib::Attributes* RouteStore::find(const RouteKey& key) const {
    const auto slot = slots_.find(key);
    return slot == slots_.end() ? nullptr : &attributes_[slot->second.id];
}

const fib::Attributes* RouteStore::lowest_metric(std::uint32_t table, const net::PrefixPair& pair) const {
    const auto slot = slots_.lower_bound({pair, table, 0});
    const bool found = slot != slots_.end() && slot->first.pair == pair && slot->first.table == table;
    return found ? &attributes_[slot->second.id] : nullptr;
}

bool RouteStore::set(const Route& route) {
    Slot& slot = slots_[route.key];
    fib::AttributePool::Id id = slot.id;
    const bool changed = attributes_.assign(id, route.attributes);
    slot = {id, pass_};
    return changed;
}

bool RouteStore::erase(const RouteKey& key) {
    const auto slot = slots_.find(key);
    if (slot == slots_.end()) return false;
    fib::AttributePool::Id id = slot->second.id;
    attributes_.release(id);
    slots_.erase(slot);
    return true;
}

std::vector<Route> RouteStore::routes_to(const net::Prefix& dst) const {
    std::vector<Route> routes;
    for (auto it = slots_.lower_bound({net::PrefixPair(dst), 0, 0});
         it != slots_.end() && it->first.pair.dst() == dst; ++it) {
        routes.push_back({it->first, attributes_[it->second.id]});
    }
    return routes;
}

std::vector<Route> RouteStore::routes_after(const std::optional<RouteKey>& cursor, std::size_t most) const {
    std::vector<Route> routes;
    for (auto it = cursor ? slots_.upper_bound(*cursor) : slots_.begin();
         it != slots_.end() && routes.size() < most; ++it) {
        routes.push_back({it->first, attributes_[it->second.id]});
    }
    return routes;
}

bool RouteStore::is_marked(const RouteKey& key) const {
    const auto slot = slots_.find(key);
    return slot != slots_.end() && slot->second.pass == pass_;
}

std::vector<RouteKey> RouteStore::unmarked(std::optional<RouteKey>& cursor, std::size_t most,
                                           unsigned passes) const {
    std::vector<RouteKey> keys;
    auto it = cursor ? slots_.upper_bound(*cursor) : slots_.begin();
    for (; it != slots_.end() && most > 0; ++it, --most) {
        if (static_cast<std::uint8_t>(pass_ - it->second.pass) >= passes) keys.push_back(it->first);
        cursor = it->first;
    }
    if (it == slots_.end()) cursor.reset();
    return keys;
}

}  // namespace xbabel::kernel
