// Which settings a running agent can take over.
#pragma once

#include "xbabel/config/config.hpp"

namespace xbabel::daemon {

// Puts the running values back into `loaded` where a change needs a restart, and returns those keys.
std::vector<std::string_view> keep_fixed_settings(const config::Config& running, config::Config& loaded);

}  // namespace xbabel::daemon
