#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {

const fib::Attributes* RouteStore::find(const RouteKey& key) const {
    const auto stored = routes_.find(key);
    return stored == routes_.end() ? nullptr : &attributes_[stored->second.id];
}

const fib::Attributes* RouteStore::lowest_metric(std::uint32_t table, const net::PrefixPair& pair) const {
    const auto stored = routes_.lower_bound({pair, table, 0});
    const bool found = stored != routes_.end() && stored->first.pair == pair && stored->first.table == table;
    return found ? &attributes_[stored->second.id] : nullptr;
}

bool RouteStore::set(const TableRoute& route) {
    Stored& stored = routes_[route.key];
    fib::AttributePool::Id id = stored.id;
    const bool changed = attributes_.assign(id, route.attributes);
    stored = {id, pass_};
    return changed;
}

bool RouteStore::erase(const RouteKey& key) {
    const auto stored = routes_.find(key);
    if (stored == routes_.end()) return false;
    fib::AttributePool::Id id = stored->second.id;
    attributes_.release(id);
    routes_.erase(stored);
    return true;
}

std::vector<TableRoute> RouteStore::routes_to(const net::Prefix& dst) const {
    std::vector<TableRoute> routes;
    for (auto it = routes_.lower_bound({net::PrefixPair(dst), 0, 0});
         it != routes_.end() && it->first.pair.dst() == dst; ++it) {
        routes.push_back({it->first, attributes_[it->second.id]});
    }
    return routes;
}

template <typename Visitor>
void RouteStore::walk_page(Position& cursor, std::size_t most, Visitor visit) const {
    auto it = cursor ? routes_.upper_bound(*cursor) : routes_.begin();
    for (; it != routes_.end() && most > 0; ++it, --most) {
        visit(it->first, it->second);
        cursor = it->first;
    }
    if (it == routes_.end()) cursor.reset();
}

std::vector<TableRoute> RouteStore::next_page(Position& cursor, std::size_t most) const {
    std::vector<TableRoute> routes;
    walk_page(cursor, most, [&](const RouteKey& key, Stored stored) {
        routes.push_back({key, attributes_[stored.id]});
    });
    return routes;
}

void RouteStore::for_each(const std::function<void(const TableRoute&)>& visit) const {
    constexpr std::size_t page_size = 1024;
    Position cursor;
    do {
        for (const TableRoute& route : next_page(cursor, page_size)) visit(route);
    } while (cursor);
}

bool RouteStore::is_marked(const RouteKey& key) const {
    const auto stored = routes_.find(key);
    return stored != routes_.end() && stored->second.pass == pass_;
}

std::vector<RouteKey> RouteStore::next_unmarked(Position& cursor, std::size_t most, unsigned passes) const {
    std::vector<RouteKey> keys;
    walk_page(cursor, most, [&](const RouteKey& key, Stored stored) {
        if (static_cast<std::uint8_t>(pass_ - stored.pass) >= passes) keys.push_back(key);
    });
    return keys;
}

}  // namespace xbabel::kernel
