// Puts the fast path's state into words for the CLI and the metrics.
#pragma once

#include "link_manager.hpp"
#include "xbabel/fastpath/fast_path.hpp"

namespace xbabel::fastpath {

// Those that concern a link in use, and that flow offload does not get past.
std::vector<Obstacle> obstacles_in_force(const LinkManager& manager);
// Logs those that came and those that went.
void log_obstacles(const std::vector<Obstacle>& before, const std::vector<Obstacle>& now);
FastPath::Status report_status(const LinkManager& manager);
FastPath::Explanation report_path(const LinkManager& manager, const dataplane::Dataplane& dataplane,
                                  const config::Config& config, const FastPath::Query& query,
                                  const fib::Action& action);

}  // namespace xbabel::fastpath
