// Puts the fast path's state into words for the CLI and the metrics.
#pragma once

#include "fast_path_ports.hpp"
#include "xbabel/daemon/fast_path.hpp"

namespace xbabel::daemon {

// Logs those that came and those that went.
void log_obstacles(const std::vector<kernel::Obstacle>& before, const std::vector<kernel::Obstacle>& now);
FastPath::Status report_status(const FastPorts& ports);
FastPath::Explanation report_path(const FastPorts& ports, const config::Config& config,
                                  const net::Address& dst, const std::optional<net::Address>& src,
                                  const fib::Action& action);

}  // namespace xbabel::daemon
