// Follows one packet through the policy rules and the tables, for `xbabel lookup`.
#pragma once

#include <functional>

#include "xbabel/fib/fib.hpp"
#include "xbabel/kernel/policy_rules.hpp"

namespace xbabel::rib {

struct PacketQuery {
    net::Address dst;
    std::optional<net::Address> src;
    std::optional<std::uint32_t> iif;
    std::uint32_t mark = 0;
    bool multicast_rpf = false;
};

// The best first. Without a source, no source-specific route matches, but for the two halves that stand for
// the uplinks' plain default.
std::vector<fib::Route> matching_routes(const fib::Fib& fib, const PacketQuery& query);

struct RuleVisit {
    kernel::PolicyRule rule;
    bool is_certain = true;  // the query says all that the rule tests
    // In the rule's table, the best first. Nothing if that table is not followed.
    std::optional<std::vector<fib::Route>> routes;
    bool decides = false;
};

using FibFinder = std::function<const fib::Fib*(std::uint32_t table)>;

// The rules that match the packet or may, in order, without the jumps. The first that is certain and has an
// answer decides, or failing that the first that has one.
std::vector<RuleVisit> visit_rules(const std::vector<kernel::PolicyRule>& rules, const FibFinder& fib_of,
                                   const PacketQuery& query);

}  // namespace xbabel::rib
