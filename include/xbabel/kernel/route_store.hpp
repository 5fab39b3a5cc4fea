// A compact copy of kernel routes, which a dump can be checked against by marking and sweeping.
#pragma once

#include <absl/container/btree_map.h>

#include "xbabel/fib/attribute_pool.hpp"
#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {

class RouteStore {
public:
    // How far a walk in pages has come. It is empty before the first page and again after the last, and stays
    // valid while the store changes.
    using Position = std::optional<RouteKey>;

    const fib::Attributes* find(const RouteKey& key) const;
    const fib::Attributes* lowest_metric(std::uint32_t table, const net::PrefixPair& pair) const;
    // Marks the route too. Returns whether it changed.
    bool set(const TableRoute& route);
    bool erase(const RouteKey& key);

    std::vector<TableRoute> routes_to(const net::Prefix& dst) const;
    // Up to `most` routes from `cursor` on, which it moves past them.
    std::vector<TableRoute> next_page(Position& cursor, std::size_t most) const;
    // `visit` may change the store.
    void for_each(const std::function<void(const TableRoute&)>& visit) const;

    void unmark_all() { ++pass_; }
    bool is_marked(const RouteKey& key) const;
    // Those of the next page that have gone unmarked for `passes` calls of unmark_all().
    std::vector<RouteKey> next_unmarked(Position& cursor, std::size_t most, unsigned passes) const;

private:
    struct Stored {
        fib::AttributePool::Id id : 24 = fib::AttributePool::none;
        std::uint8_t pass = 0;
    };

    template <typename Visitor>
    void walk_page(Position& cursor, std::size_t most, Visitor visit) const;

    absl::btree_map<RouteKey, Stored> routes_;
    fib::AttributePool attributes_;
    std::uint8_t pass_ = 0;
};

}  // namespace xbabel::kernel
