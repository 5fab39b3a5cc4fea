// Puts a plan into words, for the CLI, the log and the metrics.
#pragma once

#include "reconciler.hpp"
#include "xbabel/fastpath/fast_path.hpp"

namespace xbabel::fastpath {

// `others` are the obstacles that the plan does not know.
FastPath::Status status_of(const Plan& plan, std::vector<Obstacle> others);
// `loaded` is null while no program is.
void report_metrics(const FastPath::Status& state, Reconciler* loaded, metrics::Report& report);
// Logs those that came and those that went.
void log_obstacles(const std::vector<Obstacle>& before, const std::vector<Obstacle>& now);
FastPath::Explanation explain_path(const Plan& plan, const dataplane::Dataplane& dataplane,
                                   const FastPath::Query& query, const fib::Action& action);

}  // namespace xbabel::fastpath
