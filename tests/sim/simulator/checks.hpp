// Compares a network at rest with Dijkstra's algorithm.
#pragma once

#include "simulator/network.hpp"

namespace xbabel::sim {

enum class Detours : std::uint8_t { wrong, allowed };

// The first running router that lacks a shortest path to an origin, or has a route where there is no path.
// Empty if there is none. A link costs its `rxcost`, so this is for wired links.
std::string find_wrong_route(const Network& network, Detours detours = Detours::wrong);

}  // namespace xbabel::sim
