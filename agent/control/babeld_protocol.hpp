// The read-only part of babeld's control protocol, for tools such as BabelWeb.
#pragma once

#include "line_server.hpp"
#include "xbabel/control/agent.hpp"

namespace xbabel::control {

std::unique_ptr<Conversation> converse_as_babeld(const Agent& agent);

}  // namespace xbabel::control
