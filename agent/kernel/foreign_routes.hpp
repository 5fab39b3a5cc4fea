// Other people's routes, followed through the kernel's events and dumps.
#pragma once

#include <set>

#include "route_store.hpp"

namespace xbabel::kernel {

// Several routes may share a key, in an order that events do not tell. They are kept as one that only the
// kernel can forward, until a dump says otherwise.
class ForeignRoutes {
public:
    enum class Sighting : std::uint8_t { dumped, added, replaced, deleted };
    struct Effect {
        bool changed = false;
        bool needs_dump = false;
    };

    Effect see(const Route& route, Sighting sighting);
    void forget(const RouteKey& key);

    void begin_dump() { store_.unmark_all(); }
    const RouteStore& store() const { return store_; }

private:
    bool share(const RouteKey& key);

    RouteStore store_;
    std::set<RouteKey> shared_;
};

}  // namespace xbabel::kernel
