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

enum class Routing : std::uint8_t {
    plain,
    sources,    // each route has one of four source prefixes
    rules,      // the routes are in a table that the fifth policy rule leads to
    multipath,  // each has two gateways
};

struct Workload {
    net::Family family;
    std::vector<net::PrefixPair> routes;
    std::vector<Flow> flows;  // a power of two of them, each for a random route
    Routing routing = Routing::plain;
};

// Where packets come from, and what source-specific routes name.
std::vector<net::Prefix> source_prefixes(net::Family family);

// Random /48s, /56s and /64s of 2001:db8::/32, or /24s to /32s of 198.18.0.0/15.
Workload random_workload(net::Family family, std::size_t routes, Routing routing);
Workload workload_of(net::Family family, const std::vector<net::Prefix>& table);
// One prefix a line.
std::vector<net::Prefix> read_table(std::istream& input);

}  // namespace xbabel::bench
