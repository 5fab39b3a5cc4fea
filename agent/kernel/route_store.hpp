// A compact copy of kernel routes, which a dump can be checked against by marking and sweeping.
#pragma once

#include <absl/container/btree_map.h>

#include "xbabel/fib/attribute_pool.hpp"
#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {

class RouteStore {
public:
    const fib::Attributes* find(const RouteKey& key) const;
    const fib::Attributes* lowest_metric(std::uint32_t table, const net::PrefixPair& pair) const;
    // Marks the route too. Returns whether it changed.
    bool set(const Route& route);
    bool erase(const RouteKey& key);

    std::vector<Route> routes_to(const net::Prefix& dst) const;
    std::vector<Route> routes_after(const std::optional<RouteKey>& cursor, std::size_t most) const;

    void unmark_all() { ++pass_; }
    bool is_marked(const RouteKey& key) const;
    // Looks at up to `most` routes after `cursor` and moves it on, to nothing at the end. Returns those that
    // have gone unmarked for `passes` calls of unmark_all().
    std::vector<RouteKey> unmarked(std::optional<RouteKey>& cursor, std::size_t most, unsigned passes) const;

private:
    struct Slot {
        fib::AttributePool::Id id : 24 = fib::AttributePool::none;
        std::uint8_t pass = 0;
    };

    absl::btree_map<RouteKey, Slot> slots_;
    fib::AttributePool attributes_;
    std::uint8_t pass_ = 0;
};

}  // namespace xbabel::kernel
