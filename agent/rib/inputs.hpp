// Turns the kernel's routes and the configuration into what the FIBs take.
#pragma once

#include "xbabel/babel/filter.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/fib/static_routes.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/rib/kernel_sync.hpp"

namespace xbabel::rib {

// The metric of the agent's routes in the kernel. `reflected` is the part of a Babel route's that counts
// there.
std::uint32_t kernel_metric(const config::Config& config, net::Family family, std::uint16_t reflected = 0);

// What the `redistribute` chain sees of a route.
babel::FilterSubject subject_of(const fib::Route& route, const kernel::LinkMap& links);
bool has_carrier(const fib::Action& action, const kernel::LinkMap& links);

// Brings one pair up to date in the FIB of `table`, if there is one. The local table goes to the main FIB.
// Routes out of the `skipped` links are left out.
void import_foreign(const kernel::RouteStore& foreign, std::uint32_t table, const net::PrefixPair& pair,
                    kernel::Fibs& fibs, const LinksByFamily& skipped = {});

// A route whose interface is missing or has no carrier gets no next hop, which leaves it unresolved.
std::vector<fib::StaticRoute> static_routes_of(const config::Config& config, const kernel::LinkMap& links);

}  // namespace xbabel::rib
