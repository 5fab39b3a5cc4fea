// The order in which the kernel's policy rules take a packet through the tables.
#pragma once

#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::kernel {

struct TableVisit {
    std::uint32_t table = 0;
    std::uint32_t priority = 0;  // of the rule
    bool is_certain = true;      // the addresses alone decide that the rule matches
    int suppressed_length = -1;  // a route that is no longer than this is passed over
};

// Leaves out the agent's own rules, and those that look no table up. Without rules it is the main table.
std::vector<TableVisit> tables_visited(const net::Address& dst, const std::optional<net::Address>& src);

}  // namespace xbabel::kernel
