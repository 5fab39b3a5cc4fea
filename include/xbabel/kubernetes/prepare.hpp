// The init container's work: what needs more privilege than the agent has, or must precede its start.
#pragma once

#include "xbabel/config/config.hpp"

namespace xbabel::kubernetes {

// Sets the node's sysctls and installs the CNI plugins. If `secret` is not empty, key files that are missing
// are entries of that Secret: this fills them in, and waits for them. Throws std::exception.
void prepare_node(const config::Config& config, const std::string& secret);

}  // namespace xbabel::kubernetes
