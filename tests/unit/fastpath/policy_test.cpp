// Which tier each policy rule goes to.
#include "plan/policy.hpp"

#include <doctest/doctest.h>

#include "support/net.hpp"

namespace xbabel::fastpath {
namespace {

using kernel::PolicyRule;
using Tier = dataplane::Rule::Action;

// The default rules, with `rules` before the main table's. Table 7 is in the maps.
PolicySituation with_rules(std::vector<PolicyRule> rules, net::Family family = net::Family::ipv4) {
    rules.insert(rules.begin(), {.table = 255});
    rules.push_back({.priority = 32766, .table = 254});
    return {family, std::move(rules), {7}};
}

std::vector<Tier> tiers_of(const PolicySituation& situation) {
    std::vector<Tier> tiers;
    for (const dataplane::Rule& rule : plan_policy(situation).policy.rules) tiers.push_back(rule.action);
    return tiers;
}

TEST_CASE("a machine without rules of its own has the policy that the programs start with") {
    const PolicyPlan plan = plan_policy(with_rules({{.priority = 1000, .misses_all = true}}));
    CHECK(plan.policy == dataplane::Policy());
    CHECK(plan.tables.empty());
    CHECK_FALSE(plan.is_routed_otherwise(2));
}

TEST_CASE("a table is asked for, and its rule is the stack's until it is complete") {
    const PolicySituation situation = with_rules({{.priority = 5, .table = 8, .iif = 2}});
    const PolicyPlan plan = plan_policy(situation);
    CHECK(plan.tables == std::set<std::uint32_t>{8});
    CHECK(tiers_of(situation) == std::vector{Tier::stack, Tier::look_up});
    CHECK(plan.obstacles.empty());
    CHECK(plan.is_routed_otherwise(2));
    CHECK_FALSE(plan.is_routed_otherwise(3));
}

TEST_CASE("a jump lands on the first rule of its target that is left") {
    const PolicyPlan plan =
        plan_policy(with_rules({{.priority = 1, .action = PolicyRule::Action::go_to, .target = 9},
                                {.priority = 5, .table = 7},
                                {.priority = 9, .action = PolicyRule::Action::nothing}}));
    CHECK(plan.policy.rules.at(plan.policy.rules.at(0).target).table == 254);
}

TEST_CASE("the helper follows a rule only where it would follow all that comes after it") {
    const PolicyRule by_port{.priority = 5, .table = 7, .extra = PolicyRule::Extra::ports};
    PolicySituation situation = with_rules({by_port});
    CHECK(tiers_of(situation).front() == Tier::helper);
    SUBCASE("a route has a realm") { situation.traits.opaque = true; }
    SUBCASE("a later rule is not known") {
        situation = with_rules({by_port, {.priority = 6, .table = 7, .extra = PolicyRule::Extra::unknown}});
    }
    SUBCASE("an IPv6 rule suppresses routes") {
        situation =
            with_rules({by_port, {.priority = 6, .table = 7, .suppress_length = 0}}, net::Family::ipv6);
    }
    CHECK(tiers_of(situation).front() == Tier::stack);
    CHECK_FALSE(plan_policy(situation).obstacles.empty());
}

TEST_CASE("an inverted rule that the index cannot test whole is handed over for every packet") {
    const PolicyRule rule{.table = 7,
                          .src = test::prefix("198.18.0.0/24"),
                          .inverted = true,
                          .extra = PolicyRule::Extra::header};
    CHECK(plan_policy(with_rules({rule})).policy.rules.front().matches_all());
}

TEST_CASE("the rules that do not fit the list are the helper's") {
    const auto tiers =
        tiers_of(with_rules(std::vector<PolicyRule>(500, {.priority = 5, .table = 7, .iif = 2})));
    CHECK(tiers.size() == dataplane::most_rules);
    CHECK(tiers.back() == Tier::helper);
}

}  // namespace
}  // namespace xbabel::fastpath
