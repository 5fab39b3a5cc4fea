#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {

const fib::Attributes* RouteStore::find(const RouteKey& key) const {
    if (const auto group = groups_.find(key); group != groups_.end()) {
        const auto live = std::ranges::find(group->second.members, false, &Member::expired);
        return live == group->second.members.end() ? nullptr : &live->attributes;
    }
    const auto stored = routes_.find(key);
    return stored == routes_.end() ? nullptr : &attributes_[stored->second.id];
}

std::vector<net::PrefixPair> RouteStore::pairs_to(std::uint32_t table, const net::Prefix& dst) const {
    std::vector<net::PrefixPair> pairs;
    for (auto it = routes_.lower_bound({net::PrefixPair(dst), 0, 0});
         it != routes_.end() && it->first.pair.dst() == dst; ++it) {
        if (it->first.table == table) pairs.push_back(it->first.pair);
    }
    return pairs;
}

RouteStore::Group RouteStore::group(const RouteKey& key) const {
    if (const auto group = groups_.find(key); group != groups_.end()) return group->second;
    const fib::Attributes* only = find(key);
    return only == nullptr ? Group{} : Group{{Member{*only}}};
}

bool RouteStore::set(const TableRoute& route) {
    groups_.erase(route.key);
    Stored& stored = routes_[route.key];
    fib::AttributePool::Id id = stored.id;
    const bool changed = attributes_.assign(id, route.attributes);
    stored = {id, pass_};
    return changed;
}

bool RouteStore::assign(const RouteKey& key, Group group) {
    if (group.members.empty()) return erase(key);
    if (group.members.size() == 1 && group.settled && !group.members.front().expiry)
        return set({key, std::move(group.members.front().attributes)});
    Stored& stored = routes_[key];
    fib::AttributePool::Id id = stored.id;
    attributes_.release(id);
    stored = {id, pass_};
    Group& known = groups_[key];
    const bool changed = known != group;
    known = std::move(group);
    return changed;
}

bool RouteStore::erase(const RouteKey& key) {
    const auto stored = routes_.find(key);
    if (stored == routes_.end()) return false;
    fib::AttributePool::Id id = stored->second.id;
    attributes_.release(id);
    groups_.erase(key);
    routes_.erase(stored);
    return true;
}

void RouteStore::list(const RouteKey& key, Stored stored, std::vector<TableRoute>& routes) const {
    if (stored.id != fib::AttributePool::none) return routes.push_back({key, attributes_[stored.id]});
    for (const Member& member : groups_.at(key).members) {
        if (!member.expired) routes.push_back({key, member.attributes});
    }
}

std::vector<TableRoute> RouteStore::routes_to(const net::Prefix& dst) const {
    std::vector<TableRoute> routes;
    for (auto it = routes_.lower_bound({net::PrefixPair(dst), 0, 0});
         it != routes_.end() && it->first.pair.dst() == dst; ++it) {
        list(it->first, it->second, routes);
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
    walk_page(cursor, most, [&](const RouteKey& key, Stored stored) { list(key, stored, routes); });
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
