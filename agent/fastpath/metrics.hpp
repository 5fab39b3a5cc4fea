// The fast path's counters and gauges.
#pragma once

#include "reconciler.hpp"
#include "xbabel/fastpath/fast_path.hpp"

namespace xbabel::fastpath {

// `loaded` is null while no program is.
void report_metrics(const FastPath::Status& state, Reconciler* loaded, metrics::Report& report);

}  // namespace xbabel::fastpath
