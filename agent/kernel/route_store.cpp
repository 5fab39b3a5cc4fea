#include "xbabel/kernel/route_store.hpp"

#include "route_choice.hpp"

namespace xbabel::kernel {

RouteKey RouteStore::ByKey::key_of(const Stored& stored) const {
    const Shape& shape = (*shapes)[stored.shape];
    return {{stored.dst, shape.src}, shape.table, shape.metric};
}

bool RouteStore::ByKey::operator()(const Stored& a, const Stored& b) const { return (*this)(a, key_of(b)); }

bool RouteStore::ByKey::operator()(const Stored& a, const RouteKey& b) const {
    const auto order = a.dst <=> b.pair.dst();
    return std::is_eq(order) ? key_of(a) < b : std::is_lt(order);
}

bool RouteStore::ByKey::operator()(const RouteKey& a, const Stored& b) const {
    const auto order = a.pair.dst() <=> b.dst;
    return std::is_eq(order) ? a < key_of(b) : std::is_lt(order);
}

const fib::Attributes* RouteStore::find(const RouteKey& key) const {
    if (const auto group = groups_.find(key); group != groups_.end()) {
        const auto live = std::ranges::find(group->second.members, false, &Member::expired);
        return live == group->second.members.end() ? nullptr : &live->attributes;
    }
    const auto stored = routes_.find(key);
    return stored == routes_.end() ? nullptr : &attributes_[attributes_of(*stored)];
}

std::vector<net::PrefixPair> RouteStore::pairs_to(std::uint32_t table, const net::Prefix& dst) const {
    std::vector<net::PrefixPair> pairs;
    for (auto it = routes_.lower_bound(RouteKey{net::PrefixPair(dst), 0, 0});
         it != routes_.end() && it->dst == dst; ++it) {
        if (const RouteKey key = key_of(*it); key.table == table) pairs.push_back(key.pair);
    }
    return pairs;
}

RouteStore::Group RouteStore::group(const RouteKey& key) const {
    if (const auto group = groups_.find(key); group != groups_.end()) return group->second;
    const fib::Attributes* only = find(key);
    return only == nullptr ? Group{} : Group{{Member{*only}}};
}

bool RouteStore::store(const RouteKey& key, const fib::Attributes* attributes) {
    const auto next = routes_.lower_bound(key);
    const bool is_new = next == routes_.end() || routes_.key_comp()(key, *next);
    Shape shape{key.pair.src(), key.table, key.metric,
                is_new ? fib::AttributePool::none : attributes_of(*next)};
    const fib::AttributePool::Id before = shape.attributes;
    if (attributes != nullptr) {
        attributes_.assign(shape.attributes, *attributes);
    } else {
        attributes_.release(shape.attributes);
    }
    const Stored added{key.pair.dst()};
    const Stored& stored = is_new ? added : *next;
    shapes_->assign(stored.shape, shape);
    stored.pass = passes_[key.pair.family()];
    if (is_new) routes_.insert(next, added);
    return shape.attributes != before;
}

bool RouteStore::set(const TableRoute& route) {
    groups_.erase(route.key);
    return store(route.key, &route.attributes);
}

bool RouteStore::assign(const RouteKey& key, Group group) {
    if (group.members.empty()) return erase(key);
    if (group.members.size() == 1 && group.settled && !group.members.front().expiry)
        return set({key, std::move(group.members.front().attributes)});
    store(key, nullptr);
    Group& known = groups_[key];
    const bool changed = known != group;
    known = std::move(group);
    return changed;
}

bool RouteStore::erase(const RouteKey& key) {
    const auto stored = routes_.find(key);
    if (stored == routes_.end()) return false;
    fib::AttributePool::Id attributes = attributes_of(*stored);
    Shapes::Id shape = stored->shape;
    groups_.erase(key);
    routes_.erase(stored);
    attributes_.release(attributes);
    shapes_->release(shape);
    return true;
}

void RouteStore::list(const Stored& stored, std::vector<TableRoute>& routes) const {
    const RouteKey key = key_of(stored);
    if (const auto id = attributes_of(stored); id != fib::AttributePool::none)
        return routes.push_back({key, attributes_[id]});
    for (const Member& member : groups_.at(key).members) {
        if (!member.expired) routes.push_back({key, member.attributes});
    }
}

std::vector<TableRoute> RouteStore::routes_to(const net::Prefix& dst) const {
    std::vector<TableRoute> routes;
    for (auto it = routes_.lower_bound(RouteKey{net::PrefixPair(dst), 0, 0});
         it != routes_.end() && it->dst == dst; ++it) {
        list(*it, routes);
    }
    return routes;
}

std::vector<TableRoute> RouteStore::next_page(Position& cursor, std::size_t most) const {
    std::vector<TableRoute> routes;
    auto it = cursor ? routes_.upper_bound(*cursor) : routes_.begin();
    for (; it != routes_.end() && most > 0; ++it, --most) {
        list(*it, routes);
        cursor = key_of(*it);
    }
    if (it == routes_.end()) cursor.reset();
    return routes;
}

void RouteStore::for_each_kind(const std::function<void(const fib::Attributes&)>& visit) const {
    attributes_.for_each(visit);
    for (const auto& [key, group] : groups_) {
        for (const Member& member : group.members) visit(member.attributes);
    }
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
    return stored != routes_.end() && stored->pass == passes_[key.pair.family()];
}

std::vector<RouteKey> RouteStore::next_unmarked(net::Family family, Position& cursor,
                                                std::size_t most) const {
    std::vector<RouteKey> keys;
    auto it = cursor ? routes_.upper_bound(*cursor)
                     : routes_.lower_bound(RouteKey{net::PrefixPair(net::Prefix::any(family)), 0, 0});
    const auto has_ended = [&] { return it == routes_.end() || it->dst.family() != family; };
    for (; !has_ended() && most > 0; ++it, --most) {
        if (it->pass != passes_[family]) keys.push_back(key_of(*it));
    }
    cursor = has_ended() ? std::nullopt : Position(key_of(*std::prev(it)));
    return keys;
}

std::optional<fib::Attributes> RouteStore::winner(std::uint32_t table, const net::PrefixPair& pair,
                                                  const LinkTest& is_skipped) const {
    // Once the lowest metric has failed, find_rr_leaf() weighs all the other IPv6 routes as if they had one
    // metric.
    std::optional<Group> others;
    for (auto it = routes_.lower_bound(RouteKey{pair, table, 0}); it != routes_.end(); ++it) {
        const RouteKey key = key_of(*it);
        if (key.pair != pair || key.table != table) break;
        if (others) {
            const Group next = group(key);
            others->members.insert(others->members.end(), next.members.begin(), next.members.end());
            others->settled = others->settled && next.settled;
            continue;
        }
        if (const auto found = groups_.find(key); found != groups_.end()) {
            if (auto chosen = choose_among(found->second, pair.family(), is_skipped)) return chosen;
        } else if (!is_all_skipped(attributes_[attributes_of(*it)], pair.family(), is_skipped)) {
            return attributes_[attributes_of(*it)];
        }
        if (pair.family() == net::Family::ipv6) others.emplace();
    }
    return others ? choose_among(*others, pair.family(), is_skipped) : std::nullopt;
}

}  // namespace xbabel::kernel
