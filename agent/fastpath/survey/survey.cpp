#include "survey/survey.hpp"

#include <linux/netconf.h>
#include <linux/rtnetlink.h>

#include <algorithm>
#include <utility>

#include "xbabel/kernel/sysctl.hpp"

namespace xbabel::fastpath {
namespace {

// A look at one link takes about 0.1 ms.
constexpr std::size_t links_per_slice = 16;

// In place of an index.
constexpr std::uint32_t all_links = 0;

}  // namespace

Survey::Survey(kernel::LinkMap links, const dataplane::Pins& pins)
    : links_(std::move(links)),
      pins_(pins),
      events_(NETLINK_ROUTE,
              {RTNLGRP_TC, RTNLGRP_IPV4_NETCONF, RTNLGRP_IPV6_NETCONF, RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_RULE},
              1 << 20) {
    poll_links();
    for (const auto& [index, link] : links_) read_next(index);
}

std::vector<int> Survey::fds() const {
    std::vector<int> fds = obstacles_.fds();
    fds.insert(fds.end(), {events_.fd(), drivers_.fd()});
    return fds;
}

void Survey::set_ruleset(std::optional<RulesetFacts> ruleset) {
    machine_.ruleset = std::move(ruleset);
    ++machine_.version;
    // Otherwise a judgement could be approved for devices that older rules have left open.
    if (machine_.ruleset && machine_.ruleset->is_current) obstacles_.hurry_nftables();
}

void Survey::set_link(std::uint32_t ifindex, const std::optional<kernel::Link>& link) {
    if (link) links_[ifindex] = *link;
    if (!link) links_.erase(ifindex);
    const auto known = machine_.links.find(ifindex);
    if (!link || known == machine_.links.end()) {
        tc_.forget_qdiscs();
    } else if (link->name != known->second.link.name) {
        obstacles_.notice_rename();
    }
    read_next(ifindex);
    // What a veth can do depends on its peer.
    if (link && link->parent != 0) read_next(link->parent);
    // A link that comes, goes or is renamed changes the policy rules that name it, without an event.
    are_rules_stale_ = true;
}

void Survey::disinherit(std::uint32_t ifindex) {
    const auto known = machine_.links.find(ifindex);
    if (known == machine_.links.end()) return;
    known->second.facts.inherits_xdp = false;
    known->second.version = ++machine_.version;
}

void Survey::poll_links() {
    auto next = machine_.links.upper_bound(last_polled_);
    for (std::size_t count = std::min(links_per_slice, machine_.links.size()); count > 0; --count, ++next) {
        if (next == machine_.links.end()) next = machine_.links.begin();
        last_polled_ = next->first;
        mark_stale(last_polled_);
    }
    for (const net::Family family : net::families) {
        const int policy =
            kernel::read_sysctl(fmt::format("{}/fib_multipath_hash_policy", net::name_of(family)))
                .value_or(0);
        if (std::exchange(machine_.policy[family].hash_policy, policy) != policy) ++machine_.version;
    }
}

std::set<std::uint32_t> Survey::advance() {
    read_events();
    if (are_rules_stale_ && Clock::now() >= rules_rest_until_) read_policy_rules();
    obstacles_.update(machine_);

    std::set<std::uint32_t> due = std::exchange(changed_links_, {});
    for (const std::uint32_t index : due) stale_links_.erase(index);
    while (due.size() < links_per_slice && has_more()) due.insert(stale_links_.extract(stale_links_.begin()));
    const auto sysctls = due.empty() ? MachineSysctls() : MachineSysctls::read();
    for (const std::uint32_t index : due) read_link(index, sysctls);
    return due;
}

void Survey::read_events() {
    // A negative index stands for all links, or for a filter block that they share.
    const auto note = [this](int ifindex) { mark_stale(static_cast<std::uint32_t>(std::max(ifindex, 0))); };
    const bool overflowed = events_.drain([&](const nlmsghdr& event) {
        switch (event.nlmsg_type) {
            case RTM_NEWRULE:
            case RTM_DELRULE:
                are_rules_stale_ = true;
                return;
            case RTM_NEWNETCONF:
                return note(
                    netlink::AttributeList::after<netconfmsg>(event).get<int>(NETCONFA_IFINDEX).value_or(0));
            case RTM_NEWQDISC:
            case RTM_DELQDISC:
            case RTM_DELTCLASS:
            case RTM_NEWTFILTER:
            case RTM_DELTFILTER:
                tc_.note_event(event);
                return note(netlink::header_of<tcmsg>(event).tcm_ifindex);
            default:
                return;
        }
    });
    if (overflowed) {
        mark_stale(all_links);
        are_rules_stale_ = true;
        tc_.forget_all();
    }
    drivers_.read_events(stale_links_);
    if (stale_links_.erase(all_links) == 0) return;
    for (const auto& [index, known] : machine_.links) mark_stale(index);
}

void Survey::read_link(std::uint32_t ifindex, const MachineSysctls& sysctls) {
    const kernel::Link* link = kernel::find_link(links_, ifindex);
    if (link == nullptr) {
        tunnels_.forget(ifindex);
        machine_.version += machine_.links.erase(ifindex);
        return;
    }
    const auto [known, is_new] = machine_.links.try_emplace(ifindex);
    std::error_code absent;
    SurveyedLink now{*link,
                     {.sysctls_readable = sysctls.ip_forward.has_value(),
                      .ipv4 = ipv4_settings(*link, sysctls),
                      .ipv6 = ipv6_settings(*link, sysctls),
                      .driver = drivers_.read(*link),
                      .tc = tc_.read(ifindex),
                      .tunnel = tunnels_.read(*link, links_),
                      .egress_programs = dataplane::egress_programs(ifindex),
                      .inherits_xdp = link->running && link->xdp_program != 0 &&
                                      (is_new ? std::filesystem::exists(pins_.path_of("xdp", ifindex), absent)
                                              : known->second.facts.inherits_xdp)},
                     known->second.version};
    if (now == known->second) return;
    known->second = std::move(now);
    known->second.version = ++machine_.version;
}

// Thousands of rules take milliseconds to read, and then the next reading waits.
void Survey::read_policy_rules() {
    constexpr std::chrono::microseconds rest_per_rule{20};
    std::string error;
    rules_rest_until_ = Clock::now();
    for (const net::Family family : net::families) {
        std::vector<kernel::PolicyRule> rules = {{.extra = kernel::PolicyRule::Extra::unknown}};
        try {
            rules = kernel::read_policy_rules(family);
        } catch (const std::system_error& failure) {
            error = failure.what();
        }
        rules_rest_until_ += rest_per_rule * rules.size();
        if (std::exchange(machine_.policy[family].rules, rules) != rules) ++machine_.version;
    }
    if (std::exchange(machine_.policy_error, error) != error) ++machine_.version;
    are_rules_stale_ = !error.empty();
}

}  // namespace xbabel::fastpath
