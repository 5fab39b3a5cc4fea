// Foreign routes, which are those that the agent did not install, followed through the kernel's events and
// dumps.
#pragma once

#include <set>

#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {

// How the kernel reported a route: in a dump, or by an event.
enum class Sighting : std::uint8_t { dumped, added, replaced, deleted };

// Several routes may share a key, in an order that events do not tell. They are kept as one that only the
// kernel can forward, until a dump says otherwise.
class ForeignRoutes {
public:
    struct Effect {
        bool changed = false;
        bool needs_dump = false;
    };

    Effect see(const TableRoute& route, Sighting sighting);
    void forget(const RouteKey& key);

    void begin_dump() { store_.unmark_all(); }
    const RouteStore& store() const { return store_; }
    RouteStore release() && { return std::move(store_); }

private:
    bool share(const RouteKey& key);

    RouteStore store_;
    std::set<RouteKey> shared_;
};

}  // namespace xbabel::kernel
