// Shows the running agent to the control socket and the metrics.
#pragma once

#include <memory>

#include "xbabel/control/agent.hpp"
#include "xbabel/daemon/parts.hpp"

namespace xbabel::daemon {

// What `parts` refers to must outlive the result.
std::unique_ptr<control::Agent> make_view(const Parts& parts);

control::StatusView status_of(const Parts& parts);
const char* origin_name(fib::Origin origin);

}  // namespace xbabel::daemon
