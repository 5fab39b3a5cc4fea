// What has happened to the routes and rules that the agent keeps in the kernel.
#pragma once

#include <cstdint>

namespace xbabel::kernel {

struct RouteCounters {
    std::uint64_t writes = 0;
    std::uint64_t refused = 0;
    std::uint64_t repaired_routes = 0;  // found missing or altered
    std::uint64_t repaired_rules = 0;
    std::uint64_t overflows = 0;  // times that the kernel dropped route events
};

}  // namespace xbabel::kernel
