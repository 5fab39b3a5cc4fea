// Turns the kernel's policy rules, without I/O, into the list that the programs walk. Each rule goes to the
// first tier that is sure to follow it as Linux does: the index, bpf_fib_lookup, or the stack.
#pragma once

#include <set>
#include <span>

#include "xbabel/dataplane/policy.hpp"
#include "xbabel/fastpath/obstacle.hpp"
#include "xbabel/kernel/policy_rules.hpp"

namespace xbabel::fastpath {

struct PolicySituation {
    net::Family family = net::Family::ipv6;
    std::vector<kernel::PolicyRule> rules;
    std::set<std::uint32_t> complete_tables;  // those beside main that the maps hold whole
    dataplane::RouteTraits traits;
    int hash_policy = 0;  // fib_multipath_hash_policy

    friend bool operator==(const PolicySituation&, const PolicySituation&) = default;
};

struct PolicyPlan {
    dataplane::Policy policy;
    std::set<std::uint32_t> tables;  // to mirror, beside main
    // These hold back only the packets that reach a rule or a route, so they need close no device.
    std::vector<Obstacle> obstacles;
    std::optional<Obstacle> multipath_obstacle;
    // The links whose packets the main table may not route by itself. Zero stands for all.
    std::set<std::uint32_t> routed_otherwise;

    bool is_routed_otherwise(std::uint32_t ifindex) const {
        return routed_otherwise.contains(0) || routed_otherwise.contains(ifindex);
    }

    friend bool operator==(const PolicyPlan&, const PolicyPlan&) = default;
};

PolicyPlan plan_policy(const PolicySituation& situation);

}  // namespace xbabel::fastpath
