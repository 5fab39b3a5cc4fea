// What has happened to the routes and rules that the agent keeps in the kernel.
#pragma once

#include <cstdint>

#include "xbabel/metrics/report.hpp"

namespace xbabel::kernel {

struct RouteCounters {
    std::uint64_t writes = 0;
    std::uint64_t repaired_routes = 0;  // found missing or altered
    std::uint64_t repaired_rules = 0;
    std::uint64_t overflows = 0;  // times that the kernel dropped route events

    void report_to(metrics::Report& report) const {
        report.counter({"route_writes", "Routes added to the kernel, replaced or deleted."}).set(writes);
        report.counter(metrics::repairs)
            .set({{"kind", "route"}}, repaired_routes)
            .set({{"kind", "rule"}}, repaired_rules);
        report.counter(metrics::socket_drops).set({{"socket", "routes"}}, overflows);
    }
};

}  // namespace xbabel::kernel
