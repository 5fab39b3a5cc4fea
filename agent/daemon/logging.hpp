// The log goes to standard error. In the journal, each line has its priority.
#pragma once

#include "xbabel/config/config.hpp"

namespace xbabel::daemon {

// Also for a change of the level.
void set_up_logging(const config::Config& config);

}  // namespace xbabel::daemon
