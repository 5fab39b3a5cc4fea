// The CLI's side of the control socket: asks the running agent, and prints its answer.
#pragma once

#include <filesystem>
#include <iosfwd>
#include <stdexcept>

#include "xbabel/control/views.hpp"

namespace xbabel::control {

// Narrows a listing to destinations within a prefix, and to interfaces that match a glob.
struct Filter {
    std::optional<net::Prefix> prefix;
    std::string interface;

    bool admits(const net::PrefixPair& pair) const { return !prefix || prefix->contains(pair.dst()); }
    bool admits(const std::string& name) const;
};

struct Request {
    std::string verb;  // a table of `show`, or lookup, monitor or reload
    Filter filter;
    LookupQuery lookup;
    bool json = false;
};

class Unreachable : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

// False for a look-up that finds no route. Throws Unreachable, or std::runtime_error with the agent's
// refusal.
bool ask(const std::filesystem::path& socket, const Request& request, std::ostream& out);

}  // namespace xbabel::control
