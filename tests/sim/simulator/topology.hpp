// Networks to run, and prefixes for their routers.
#pragma once

#include <filesystem>

#include "simulator/network.hpp"

namespace xbabel::sim {

// The `number`th /64 of 2001:db8::/32.
net::PrefixPair numbered_pair(std::uint32_t number);

// From a file with two node numbers on each line. Every router originates its numbered pair, and none runs
// yet. Throws std::runtime_error for a file that cannot be read.
Network read_network(const std::filesystem::path& edges);

}  // namespace xbabel::sim
