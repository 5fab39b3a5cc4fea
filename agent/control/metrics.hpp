// The agent's state in Prometheus's text format. Series are made anew for each scrape, so those of a
// neighbour or an interface leave with it.
#pragma once

#include "xbabel/control/agent.hpp"

namespace xbabel::control {

std::string metrics_of(const Agent& agent);
// The series that Prometheus's client libraries have for any process, without their "process_". What /proc
// does not tell is left out.
metrics::Report report_process();

}  // namespace xbabel::control
