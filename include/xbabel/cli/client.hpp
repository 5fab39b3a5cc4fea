// The CLI's side of the control socket: asks the running agent, and prints its answer.
#pragma once

#include <filesystem>
#include <iosfwd>
#include <stdexcept>

#include "xbabel/control/protocol.hpp"
#include "xbabel/control/views.hpp"

namespace xbabel::cli {

struct Request {
    std::string verb;  // a table of `show`, or lookup, monitor, trace or reload
    control::Filter filter;
    control::LookupQuery lookup;
    bool json = false;
};

class Unreachable : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

// False for a look-up that finds no route. Throws Unreachable, or std::runtime_error with the agent's
// refusal.
bool ask(const std::filesystem::path& socket, const Request& request, std::ostream& out);

}  // namespace xbabel::cli
