// The series that Prometheus's client libraries have for any process.
#pragma once

#include "xbabel/metrics/report.hpp"

namespace xbabel::control {

// The names lack their "process_". What /proc does not tell is left out.
metrics::Report report_process();

}  // namespace xbabel::control
