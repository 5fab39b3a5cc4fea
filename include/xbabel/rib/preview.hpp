// What an agent would do with a configuration if it started now, for `xbabel check`.
#pragma once

#include "xbabel/rib/kernel_sync.hpp"
#include "xbabel/rib/originator.hpp"
#include "xbabel/uplink/line.hpp"

namespace xbabel::rib {

// A kernel route that a `redistribute` rule seems to take, and does not.
struct SkippedRoute {
    enum class Why : std::uint8_t { boot, throws, local, no_carrier };

    net::PrefixPair pair;
    Why why = Why::boot;
    std::uint8_t protocol = 0;
    std::size_t rule = 0;
};

struct Preview {
    std::vector<Origination> originations;  // of `announce` and `uplinks` first, and then by prefix
    std::vector<SkippedRoute> skipped;
    std::vector<uplink::Unassigned> unassigned;
    std::vector<std::pair<net::PrefixPair, fib::StaticRoutes::State>> inactive_static_routes;
};

// The kernel passes over the routes of the `skipped` links.
Preview preview(const config::Config& config, const kernel::LinkMap& links, const kernel::RouteStore& foreign,
                const LinksByFamily& skipped = {});

// The entries of `announce` whose whole destination no route of this machine takes, default routes aside.
std::vector<net::PrefixPair> uncovered_announcements(const config::Config& config,
                                                     const kernel::RouteStore& foreign);

}  // namespace xbabel::rib
