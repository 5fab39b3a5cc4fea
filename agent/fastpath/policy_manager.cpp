#include "policy_manager.hpp"

#include <linux/rtnetlink.h>

#include "xbabel/kernel/sysctl.hpp"

namespace xbabel::fastpath {

PolicyManager::PolicyManager(dataplane::Dataplane& dataplane)
    : dataplane_(dataplane), events_(NETLINK_ROUTE, {RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_RULE}, 1 << 18) {
    housekeep();
    process();
}

bool PolicyManager::process() {
    for (netlink::EventSocket::ReadResult progress{.more = true}; progress.more;) {
        progress = events_.read([this](const nlmsghdr&) { stale_ = true; });
        stale_ = stale_ || progress.overflowed;
    }
    if (stale_ && Clock::now() >= next_read_) read_rules();
    replan();
    return std::exchange(changed_, false);
}

bool PolicyManager::is_outdated() const {
    return changed_ || std::ranges::any_of(families_, [this](const OfFamily& each) {
               return each.outdated || each.situation.traits != dataplane_.traits(each.situation.family);
           });
}

// Thousands of rules take milliseconds to read, and then the next reading waits.
void PolicyManager::read_rules() {
    constexpr std::chrono::microseconds rest_per_rule{20};
    read_error_.clear();
    next_read_ = Clock::now();
    for (OfFamily& each : families_) {
        std::vector<kernel::PolicyRule> rules = {{.extra = kernel::PolicyRule::Extra::unknown}};
        try {
            rules = kernel::read_policy_rules(each.situation.family);
        } catch (const std::system_error& error) {
            read_error_ = error.what();
        }
        next_read_ += rest_per_rule * rules.size();
        if (rules == each.situation.rules) continue;
        each.situation.rules = std::move(rules);
        each.outdated = true;
    }
    stale_ = !read_error_.empty();
}

void PolicyManager::housekeep() {
    for (OfFamily& each : families_) {
        const int policy = kernel::read_sysctl(fmt::format("{}/fib_multipath_hash_policy",
                                                           net::name_of(each.situation.family)))
                               .value_or(0);
        if (std::exchange(each.situation.hash_policy, policy) != policy) each.outdated = true;
    }
}

void PolicyManager::replan() {
    for (OfFamily& each : families_) {
        const dataplane::RouteTraits traits = dataplane_.traits(each.situation.family);
        if (std::exchange(each.situation.traits, traits) == traits && !each.outdated) continue;
        each.outdated = false;
        PolicyPlan plan = plan_policy(each.situation);
        if (plan.policy != each.plan.policy) dataplane_.set_policy(each.situation.family, plan.policy);
        changed_ = changed_ || plan != each.plan;
        each.plan = std::move(plan);
        wanted_ = families_[0].plan.tables;
        wanted_.insert(families_[1].plan.tables.begin(), families_[1].plan.tables.end());
    }
}

void PolicyManager::complete_table(std::uint32_t table) {
    for (OfFamily& each : families_) {
        each.situation.complete_tables.insert(table);
        each.outdated = true;
    }
}

void PolicyManager::drop_table(std::uint32_t table) {
    for (OfFamily& each : families_) {
        each.situation.complete_tables.erase(table);
        each.outdated = true;
    }
    replan();
    dataplane_.drop_table(table);
}

std::vector<Obstacle> PolicyManager::obstacles(bool with_multipath) const {
    if (!read_error_.empty()) {
        return {
            {.detail = "cannot read the policy rules: " + read_error_, .remedy = "allow netlink sockets"}};
    }
    std::vector<Obstacle> obstacles;
    for (const OfFamily& each : families_) {
        std::ranges::copy(each.plan.obstacles, std::back_inserter(obstacles));
        if (with_multipath && each.plan.multipath_obstacle)
            obstacles.push_back(*each.plan.multipath_obstacle);
    }
    return obstacles;
}

}  // namespace xbabel::fastpath
