#include "plan/policy.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <map>

namespace xbabel::fastpath {
namespace {

using dataplane::HelperUse;
using dataplane::Rule;
using kernel::PolicyRule;
using Extra = PolicyRule::Extra;

bool misses_every_packet(const PolicyRule& rule) {
    return rule.misses_all || rule.iif == PolicyRule::absent_link;
}

// The programs look the local table up first, wherever its rule stands.
bool has_effect(const PolicyRule& rule) {
    if (rule.action == PolicyRule::Action::look_up && rule.table == RT_TABLE_LOCAL) return false;
    return rule.action != PolicyRule::Action::nothing && (rule.inverted || !misses_every_packet(rule));
}

bool is_default_rule(const PolicyRule& rule) {
    return rule.action == PolicyRule::Action::look_up && !rule.has_selector() && !rule.suppress_length &&
           (rule.table == RT_TABLE_MAIN || rule.table == RT_TABLE_DEFAULT);
}

bool suits_index(const PolicyRule& rule) {
    return rule.extra == Extra::none && rule.suppress_length.value_or(0) <= dataplane::longest_suppressed;
}

// The stack hashes a packet, and the helper what it is told of one. With policy 1 the stack takes the hash
// that the packet came with, and with policy 3 it mixes in a second one. Where it dissects an IPv6 packet, as
// for a rule with ports, it reads the flow label in another byte order.
HelperUse helper_use(const PolicySituation& situation) {
    if (!situation.traits.multipath) return HelperUse::always;
    if (situation.hash_policy == 1) return HelperUse::without_hash;
    if (situation.hash_policy != 0 && situation.hash_policy != 2) return HelperUse::never;
    const bool dissects =
        situation.hash_policy == 2 || std::ranges::any_of(situation.rules, [](const PolicyRule& rule) {
            return rule.extra >= Extra::ports;
        });
    return situation.family == net::Family::ipv6 && dissects ? HelperUse::without_flow_label
                                                             : HelperUse::always;
}

Obstacle multipath_obstacle(const PolicySituation& situation) {
    if (situation.hash_policy == 0) {
        return {Obstacle::Reason::policy_rule, situation.family,
                "beside a policy rule that tests ports, only the kernel can choose the next hop of a "
                "multipath route",
                "remove the rule"};
    }
    const std::string name = fmt::format("net.{}.fib_multipath_hash_policy", net::name_of(situation.family));
    return {Obstacle::Reason::sysctl, situation.family,
            fmt::format("with {}={}, only the kernel can choose the next hop of a multipath route", name,
                        situation.hash_policy),
            fmt::format("run `sysctl {}=0`", name)};
}

class Planner {
public:
    explicit Planner(const PolicySituation& situation) : situation_(situation) {
        plan_.policy = {.rules = {}, .helper = helper_use(situation)};
        bool understood = true;
        for (const PolicyRule& rule : situation.rules) {
            if (!has_effect(rule)) continue;
            understood = understood && rule.extra != Extra::unknown;
            note(rule);
        }
        const dataplane::RouteTraits& traits = situation.traits;
        const bool ipv4 = situation.family == net::Family::ipv4;
        plan_.policy.checks_all_sources = ipv4 && (!understood || traits.opaque || traits.local_elsewhere);
        // The helper would go on through all later rules and tables, and past what makes them the stack's.
        helper_follows_rules_ = understood && !traits.opaque && !plan_.policy.helper_needs_table;
        tables_are_complete_ = std::ranges::includes(situation.complete_tables, plan_.tables);
        if (traits.multipath) plan_.routed_otherwise.insert(0);
        if (plan_.policy.helper == HelperUse::always) return;
        plan_.multipath_obstacle = multipath_obstacle(situation);
        plan_.multipath_obstacle->way_past = Obstacle::WayPast::by_kernel_route;
    }

    PolicyPlan plan() && {
        std::vector<Rule>& rules = plan_.policy.rules;
        std::map<std::uint32_t, std::size_t>
            positions;  // of the first rule of each priority, or of its successor
        for (const PolicyRule& rule : situation_.rules) {
            positions.try_emplace(rule.priority, std::min(rules.size(), dataplane::most_rules - 1));
            if (!has_effect(rule) || rules.size() == dataplane::most_rules) continue;
            const bool is_last = rules.size() + 1 == dataplane::most_rules;
            rules.push_back(is_last ? Rule{beyond_index(rule, "is one too many for the fast path")}
                                    : convert(rule));
        }
        for (Rule& rule : rules) {
            // The helper does not tell which route it took, nor that route's MTU.
            if (rule.action == Rule::Action::helper) rule.helper_mtu = situation_.traits.least_mtu;
            if (rule.action != Rule::Action::go_to) continue;
            const auto target = positions.find(static_cast<std::uint32_t>(rule.target));
            if (target == positions.end()) rule.action = Rule::Action::stack;
            rule.target = target == positions.end() ? 0 : target->second;
        }
        return std::move(plan_);
    }

private:
    void note(const PolicyRule& rule) {
        if (rule.action == PolicyRule::Action::look_up && rule.table != RT_TABLE_MAIN &&
            rule.extra != Extra::unknown)
            plan_.tables.insert(rule.table);
        if (rule.mark_mask != 0) plan_.policy.uses_marks = true;
        // fib6_rule_action_alt() leaves nothing for fib6_rule_suppress() to look at.
        if (situation_.family == net::Family::ipv6 && (rule.suppress_length || rule.extra == Extra::group))
            plan_.policy.helper_needs_table = true;
        const bool is_too_early = rule.hides_source_routes() && !has_passed_own_;
        if (!is_default_rule(rule) || is_too_early || (rule.table != RT_TABLE_MAIN && !has_passed_main_))
            plan_.routed_otherwise.insert(rule.inverted ? 0 : rule.iif);
        has_passed_own_ = has_passed_own_ || rule.is_own;
        has_passed_main_ = has_passed_main_ || (is_default_rule(rule) && rule.table == RT_TABLE_MAIN);
    }

    Rule::Action beyond_index(const PolicyRule& rule, std::string_view why) {
        if (helper_follows_rules_) return tables_are_complete_ ? Rule::Action::helper : Rule::Action::stack;
        const bool ipv4 = situation_.family == net::Family::ipv4;
        plan_.obstacles.push_back({Obstacle::Reason::policy_rule, situation_.family,
                                   fmt::format("`ip -{} rule` {} {}", ipv4 ? 4 : 6, rule.priority, why),
                                   "remove the rule, or limit it with `iif`, `from` or `to`"});
        return Rule::Action::stack;
    }

    Rule convert(const PolicyRule& rule) {
        Rule converted;
        // A part of the selectors still tells which packets cannot match, unless the rule is inverted.
        if (!misses_every_packet(rule) && (!rule.inverted || suits_index(rule))) {
            converted = {.dst = rule.dst,
                         .src = rule.src,
                         .iif = rule.iif,
                         .mark = rule.mark,
                         .mark_mask = rule.mark_mask,
                         .inverted = rule.inverted};
        }
        if (!suits_index(rule)) {
            converted.action = beyond_index(rule, "is one that only the kernel can follow");
        } else if (rule.action == PolicyRule::Action::go_to) {
            converted.action = Rule::Action::go_to;
            converted.target = rule.target;
        } else if (rule.action == PolicyRule::Action::reject) {
            converted.action = Rule::Action::reject;
        } else if (rule.table != RT_TABLE_MAIN && !situation_.complete_tables.contains(rule.table)) {
            converted.action = Rule::Action::stack;
        } else {
            converted.table = rule.table;
            converted.suppress_length = rule.suppress_length;
            converted.has_source_tables = rule.has_source_tables;
            converted.plain_routes_only = rule.hides_source_routes();
        }
        return converted;
    }

    const PolicySituation& situation_;
    PolicyPlan plan_;
    bool helper_follows_rules_ = false;
    bool tables_are_complete_ = false;
    bool has_passed_own_ = false;
    bool has_passed_main_ = false;
};

}  // namespace

PolicyPlan plan_policy(const PolicySituation& situation) {
    PolicyPlan plan = Planner(situation).plan();
    if (std::ranges::none_of(situation.rules, [](const PolicyRule& rule) {
            return is_default_rule(rule) && rule.table == RT_TABLE_MAIN;
        }))
        plan.routed_otherwise.insert(0);
    return plan;
}

}  // namespace xbabel::fastpath
