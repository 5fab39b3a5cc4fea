// The log goes to standard error, by a worker, so that a reader that stalls costs lines and not the routing.
// In the journal, each line has its priority.
#pragma once

#include "xbabel/config/config.hpp"

namespace xbabel::daemon {

// There is one at a time. Its end waits a moment for the lines that are queued.
class Log {
public:
    // Throws std::system_error.
    explicit Log(const config::Config& config);
    Log(const Log&) = delete;
    ~Log();

    static void set_level(const config::Config& config);
    static std::uint64_t dropped_lines();
    // For the status. Empty unless lines are being dropped.
    static std::string problem();
};

}  // namespace xbabel::daemon
