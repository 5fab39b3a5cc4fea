// The tables that are measured, and packets spread over each.
#pragma once

#include <istream>
#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::bench {

struct Flow {
    net::Address src;
    net::Address dst;
};

struct Workload {
    net::Family family;
    std::vector<net::PrefixPair> routes;
    std::vector<Flow> flows;  // a power of two of them, each for a random route
};

// Where packets come from, and what source-specific routes name.
std::vector<net::Prefix> source_prefixes(net::Family family);

// Random /48s, /56s and /64s of 2001:db8::/32, or /24s to /32s of 198.18.0.0/15.
Workload random_workload(net::Family family, std::size_t routes, bool source_specific);
Workload workload_of(net::Family family, const std::vector<net::Prefix>& table);
// One prefix a line.
std::vector<net::Prefix> read_table(std::istream& input);

}  // namespace xbabel::bench
