// Puts kernel routes and local addresses to the `redistribute` chain.
#pragma once

#include "xbabel/babel/filter.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/route.hpp"

namespace xbabel::daemon {

// Nothing for a route out of a link without carrier.
std::optional<babel::Redistribution> redistribute_route(const config::Config& config,
                                                        const kernel::Links& links, const fib::Route& route);
bool is_imported(const config::Config& config, std::uint32_t table);

struct LocalAddress {
    babel::Redistribution redistribution;
    std::uint32_t ifindex = 0;
};

std::vector<LocalAddress> redistribute_addresses(const config::Config& config, const kernel::Links& links);

}  // namespace xbabel::daemon
