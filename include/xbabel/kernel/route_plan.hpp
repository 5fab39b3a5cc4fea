// Which kernel routes make Linux forward one destination as the FIB does. It does no I/O.
#pragma once

#include <set>

#include "xbabel/fib/fib.hpp"
#include "xbabel/kernel/route_store.hpp"
#include "xbabel/kernel/source_tables.hpp"

namespace xbabel::kernel {

// Marks the copies that only correct the kernel's look-up. A successor does not adopt them as routes.
inline constexpr std::uint32_t derived_metric = 4'242'424'242;

struct RoutePlan {
    std::vector<TableRoute> routes;  // in the order in which to add them
    std::vector<std::pair<net::PrefixPair, netlink::Outcome>> impossible;
    bool throws = false;  // it is of an IPv4 throw route, and so depends on the shorter destinations
};

// The IPv6 destinations, by table, with a route that the kernel holds and does not use, as it has expired or
// has no carrier.
using DeadEnds = std::set<std::pair<std::uint32_t, net::Prefix>>;

// Appends to `plan` what `fib`, which stands for `table`, needs for `dst`.
void plan_destination(const fib::Fib& fib, std::uint32_t table, const net::Prefix& dst,
                      const RouteStore& foreign, const DeadEnds& dead_ends, SourceTables& sources,
                      RoutePlan& plan);

// What is written to the kernel of a route's attributes.
fib::Attributes written_part(const fib::Attributes& attributes);

}  // namespace xbabel::kernel
