// Finds what the machine has of a line: its link, its default route, its sources and its addresses.
#pragma once

#include "xbabel/kernel/links.hpp"
#include "xbabel/uplink/line.hpp"

namespace xbabel::uplink {

// Of the interface, and as many again of the sources.
inline constexpr std::size_t max_addresses = 16;

void observe(Line& line, const Settings& settings, const std::vector<net::Prefix>& delegated,
             const kernel::LinkMap& links, const Survey& survey, Time now);

// Whether the route leads anywhere.
bool forwards(const fib::Attributes& attributes);

}  // namespace xbabel::uplink
