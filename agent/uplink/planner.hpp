// Turns the states of one family's lines into routes.
//
// Every route is a default with a source, so any longer destination wins over it, and it wins over the plain
// default of a DHCP client whatever that one's metric. From the longest source to the shortest:
//   - this machine's addresses of a line leave by it in any state, so that probes go out and answers pass
//     the reverse-path check;
//   - each source leaves by the first of its lines that is in service;
//   - the two halves of the address space, which together match every source, stand for the plain default.
#pragma once

#include <span>

#include "xbabel/uplink/line.hpp"

namespace xbabel::uplink {

// `lines` are those of one family, in the order of preference. This sets their roles, and adds to `plan`.
void plan_family(std::span<Line* const> lines, const std::vector<Settings>& settings, const Survey& survey,
                 bool works_elsewhere, Plan& plan);

}  // namespace xbabel::uplink
