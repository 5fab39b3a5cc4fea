// A compact copy of kernel routes, which a dump can be checked against by marking and sweeping.
#pragma once

#include <absl/container/btree_set.h>

#include <chrono>
#include <memory>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {

class RouteStore {
public:
    // How far a walk in pages has come. It is empty before the first page and again after the last, and stays
    // valid while the store changes.
    using Position = std::optional<RouteKey>;

    using Time = std::chrono::steady_clock::time_point;
    using LinkTest = std::function<bool(std::uint32_t ifindex)>;
    static constexpr Time never = Time::max();

    struct Member {
        fib::Attributes attributes;
        std::optional<Time> expiry;  // of a route that has a lifetime, or may be given one
        bool expired = false;        // the kernel still lists it, but no longer uses it

        // Each reading gives a slightly different expiry.
        friend bool operator==(const Member& a, const Member& b) {
            return a.attributes == b.attributes && a.expired == b.expired;
        }
    };
    // All that the kernel holds under one key, in its order.
    struct Group {
        std::vector<Member> members;
        bool settled = true;  // otherwise the order is not known, and some members may have gone

        friend bool operator==(const Group&, const Group&) = default;
    };

    // The first route of the key that has not expired.
    const fib::Attributes* find(const RouteKey& key) const;
    // These two count expired routes as well.
    bool contains(const RouteKey& key) const { return routes_.contains(key); }
    std::vector<net::PrefixPair> pairs_to(std::uint32_t table, const net::Prefix& dst) const;
    // The route that the kernel uses for the pair, when it skips the links that `is_skipped` names. Where
    // that cannot be known, its action is Kind::kernel.
    std::optional<fib::Attributes> winner(std::uint32_t table, const net::PrefixPair& pair,
                                          const LinkTest& is_skipped) const;

    Group group(const RouteKey& key) const;
    // The keys that have anything other than one lasting route.
    const std::map<RouteKey, Group>& groups() const { return groups_; }

    // These replace all that the key has, mark it, and return whether it changed.
    bool set(const TableRoute& route);
    bool assign(const RouteKey& key, Group group);
    bool erase(const RouteKey& key);

    // Listings have each route by itself, so a key may repeat. They leave out what has expired.
    std::vector<TableRoute> routes_to(const net::Prefix& dst) const;
    // The routes of up to `most` keys from `cursor` on, which it moves past them.
    std::vector<TableRoute> next_page(Position& cursor, std::size_t most) const;
    // `visit` may change the store.
    void for_each(const std::function<void(const TableRoute&)>& visit) const;

    // Each distinct route, whatever its keys.
    void for_each_kind(const std::function<void(const fib::Attributes&)>& visit) const;

    void unmark_all(net::Family family) { ++passes_[family]; }
    bool is_marked(const RouteKey& key) const;
    // Those of the family's next page that have not been marked since unmark_all().
    std::vector<RouteKey> next_unmarked(net::Family family, Position& cursor, std::size_t most) const;

private:
    // All of a route but its destination. Large tables share a few of these.
    struct Shape {
        net::Prefix src;
        std::uint32_t table = 0;
        std::uint32_t metric = 0;
        fib::AttributePool::Id attributes = fib::AttributePool::none;  // none for a group

        friend auto operator<=>(const Shape&, const Shape&) = default;
    };
    using Shapes = net::Pool<Shape>;

    // 24 bytes. A new shape differs only in its attributes, so the entry keeps its place.
    struct Stored {
        net::Prefix dst;
        mutable std::uint8_t pass = 0;
        mutable Shapes::Id shape = Shapes::none;
    };

    // The order of RouteKey.
    struct ByKey {
        using is_transparent = void;
        bool operator()(const Stored& a, const Stored& b) const;
        bool operator()(const Stored& a, const RouteKey& b) const;
        bool operator()(const RouteKey& a, const Stored& b) const;
        RouteKey key_of(const Stored& stored) const;

        const Shapes* shapes;
    };

    RouteKey key_of(const Stored& stored) const { return routes_.key_comp().key_of(stored); }
    fib::AttributePool::Id attributes_of(const Stored& stored) const {
        return (*shapes_)[stored.shape].attributes;
    }
    // Marks the key, and returns whether its attributes changed. A group has none.
    bool store(const RouteKey& key, const fib::Attributes* attributes);
    void list(const Stored& stored, std::vector<TableRoute>& routes) const;

    std::unique_ptr<Shapes> shapes_ = std::make_unique<Shapes>();  // stays in place when the store is moved
    absl::btree_set<Stored, ByKey> routes_{ByKey{shapes_.get()}};  // every key
    std::map<RouteKey, Group> groups_;
    fib::AttributePool attributes_;
    net::ByFamily<std::uint8_t> passes_;
};

}  // namespace xbabel::kernel
