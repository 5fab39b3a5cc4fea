// What the operator's views may read of the running agent.
#pragma once

#include <chrono>
#include <functional>

#include "xbabel/babel/router.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/fastpath/fast_path.hpp"
#include "xbabel/fib/fib.hpp"
#include "xbabel/fib/static_routes.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/route_counters.hpp"

namespace xbabel::daemon {

enum class Phase : std::uint8_t { starting, running, stopping };

struct Progress {
    Phase phase = Phase::starting;
    std::chrono::steady_clock::time_point started = std::chrono::steady_clock::now();
    std::uint64_t reloads = 0;
    std::uint64_t failed_reloads = 0;
    std::optional<std::string> reload_error;  // of the last reload
    std::uint64_t socket_drops = 0;           // Babel packets that the receive buffer could not hold
    std::uint64_t send_failures = 0;
};

struct Parts {
    const config::Config& config;
    const Progress& progress;
    const kernel::Links& links;
    const babel::Router& router;
    const fib::Fib& fib;  // of the main table
    const fib::StaticRoutes& static_routes;
    const kernel::RouteCounters& kernel_routes;
    fastpath::FastPath& fast_path;
    std::function<std::optional<std::string>()> reload;  // returns why the configuration was refused
};

}  // namespace xbabel::daemon
