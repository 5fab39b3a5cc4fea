// The agent's side of the control socket. A client sends one request, a JSON object on a line. The reply is
// any number of JSON objects, a line each, then "ok" or "error TEXT".
#pragma once

#include "line_server.hpp"
#include "monitor.hpp"

namespace xbabel::control {

inline constexpr int protocol_version = 1;

std::unique_ptr<Conversation> converse_with_cli(Agent& agent, Monitors& monitors);

}  // namespace xbabel::control
