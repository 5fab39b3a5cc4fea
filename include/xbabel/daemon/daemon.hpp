// The agent as a whole. These functions throw std::exception with a message for the operator.
#pragma once

#include <functional>

#include "xbabel/config/config.hpp"

namespace xbabel::daemon {

struct RunOptions {
    std::function<config::Config()> load;  // called at the start, and for each reload
    bool watch = false;                    // reload when the files change
};

// What a line on standard error starts with to be filed as an error: nothing, unless that is the journal.
const char* error_mark();

// Routes until a signal stops it.
void run(const RunOptions& options);

// Removes the routes, rules, programs and pins of an agent that is not running.
void cleanup(const config::Config& config);

// See kubernetes/prepare.hpp.
void prepare_node(const config::Config& config, const std::string& secret);

}  // namespace xbabel::daemon
