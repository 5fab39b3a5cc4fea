// What filters, interface settings and the system's capabilities say about a route.
#pragma once

#include "links/interface.hpp"
#include "routes/route_table.hpp"

namespace xbabel::babel {

// Nothing for a route that is not to be kept, infinity for one that cannot be installed, and otherwise what
// is added to its metric.
std::optional<Metric> import_penalty(const Context& context, const net::PrefixPair& pair, const Hop& hop,
                                     const RouterId& origin);

// Infinity for a route that is not to be announced on the interface.
Metric export_penalty(const Context& context, const net::PrefixPair& pair, const Interface& interface,
                      const RouterId& origin);

// A hash of the `out` chain. Releases must agree on it.
std::uint32_t export_policy_of(const Context& context);

InstallOptions install_options_of(const Context& context, const net::PrefixPair& pair,
                                  const LearntRoute& route);

}  // namespace xbabel::babel
