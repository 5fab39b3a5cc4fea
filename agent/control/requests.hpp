// The agent's side of the control socket.
#pragma once

#include "line_server.hpp"
#include "monitor.hpp"
#include "xbabel/control/trace.hpp"

namespace xbabel::control {

std::unique_ptr<Conversation> converse_with_cli(Agent& agent, Monitors& monitors, Tracers& tracers);

}  // namespace xbabel::control
