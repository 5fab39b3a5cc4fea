// The agent's side of the control sockets.
#pragma once

#include "line_server.hpp"
#include "monitor.hpp"
#include "xbabel/control/trace.hpp"

namespace xbabel::control {

std::unique_ptr<Conversation> converse_with_cli(Agent& agent, Monitors& monitors, Tracers& tracers);
// The read-only part of babeld's control protocol, for tools such as BabelWeb.
std::unique_ptr<Conversation> converse_as_babeld(const Agent& agent);

}  // namespace xbabel::control
