// The agent as a whole. These functions throw std::exception with a message for the operator.
#pragma once

#include <functional>

#include "xbabel/config/config.hpp"

namespace xbabel::daemon {

struct RunOptions {
    std::function<config::Config()> load;  // called at the start, and for each reload
    bool watch = false;                    // reload when the files change
};

// Routes until a signal stops it.
void run(const RunOptions& options);

// Removes the routes, rules, programs and pins of an agent that is not running.
void cleanup(const config::Config& config);

struct Redistributed {
    net::PrefixPair pair;
    std::uint16_t metric = 0;
    std::size_t rule = 0;  // its index in the chain
    std::string interface;
};

// What the `redistribute` chain takes from the kernel's routes and addresses as they are now. Needs no
// privilege.
std::vector<Redistributed> preview_redistribution(const config::Config& config);

}  // namespace xbabel::daemon
