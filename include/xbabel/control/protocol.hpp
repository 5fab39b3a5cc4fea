// What both ends of the control socket agree on. A client sends one request, a JSON object on a line. The
// reply is any number of JSON objects, a line each, then "ok" or "error TEXT".
#pragma once

#include <fnmatch.h>

#include <optional>
#include <string>

#include "xbabel/net/prefix.hpp"

namespace xbabel::control {

inline constexpr int protocol_version = 1;

// Narrows a listing to destinations within a prefix, and to interfaces that match a glob.
struct Filter {
    std::optional<net::Prefix> prefix;
    std::string interface;
    bool only_defaults = false;  // the default routes of both families
    bool only_selected = false;
    std::optional<std::uint32_t> table;

    bool admits_any_pair() const { return !prefix && !only_defaults; }
    bool admits(const net::PrefixPair& pair) const {
        return (!prefix || prefix->contains(pair.dst())) && (!only_defaults || pair.dst().is_any());
    }
    bool admits(const std::string& name) const {
        return interface.empty() || interface == name || ::fnmatch(interface.c_str(), name.c_str(), 0) == 0;
    }
};

}  // namespace xbabel::control
