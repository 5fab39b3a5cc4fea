#include "plan/plan.hpp"

#include <algorithm>

namespace xbabel::fastpath {
namespace {

using dataplane::Mode;
using dataplane::Offload;
using Situations = std::map<std::uint32_t, LinkSituation>;

bool any_link(const Plan& plan, const std::function<bool(const LinkPlan&)>& holds) {
    return std::ranges::any_of(plan.links, [&](const auto& each) { return holds(each.second); });
}

// Takes a link's limits up to the links that send through it.
void raise_limits(Situations& situations, std::multimap<std::uint32_t, std::uint32_t>& lower_links,
                  LinkSituation& upper) {
    while (const auto lower = lower_links.extract(upper.link.index)) {
        LinkSituation& beneath = situations.at(lower.mapped());
        raise_limits(situations, lower_links, beneath);
        add_lower_limits(upper.link, beneath.link, beneath.exit, upper.exit);
    }
}

Situations situations_of(const Machine& machine, const config::Config& config) {
    Situations situations;
    for (const auto& [index, each] : machine.links) {
        const config::InterfaceEntry* named = config.find_interface(each.link.name);
        situations[index] = {.link = each.link,
                             .facts = each.facts,
                             .settings = named != nullptr ? std::optional(named->dataplane) : std::nullopt,
                             .exit = own_limits(each.link, each.facts)};
    }
    std::multimap<std::uint32_t, std::uint32_t> lower_links;
    for (const auto& [index, each] : machine.links) {
        if (each.link.master != 0) lower_links.emplace(each.link.master, index);
        const auto parent = situations.find(each.link.parent);
        if (parent == situations.end() || parent->first == index) continue;
        parent->second.stacked_kinds.merge(stacking_of(each.link));
        if (sends_through_parent(each.link)) lower_links.emplace(index, parent->first);
    }
    for (auto& [index, situation] : situations) raise_limits(situations, lower_links, situation);
    return situations;
}

// A link that is not running takes no packets anyway.
void add_doubts(const Machine& machine, const Installed& installed, net::Family family,
                std::vector<Obstacle>& obstacles) {
    const std::set<std::uint32_t>& doubted = installed.doubts[family];
    const auto add = [&](std::string interface) {
        obstacles.push_back(
            {Obstacle::Reason::doubt, family,
             fmt::format("the kernel's {} routes are being read again, as it may have dropped some",
                         family == net::Family::ipv4 ? "IPv4" : "IPv6"),
             "none is needed: that ends by itself", std::move(interface), true});
    };
    if (doubted.contains(0)) return add("");
    for (const std::uint32_t index : doubted) {
        const auto found = machine.links.find(index);
        if (found != machine.links.end() && found->second.link.running) add(found->second.link.name);
    }
}

// Returns the obstacles that close devices.
std::vector<Obstacle> plan_routing(const Machine& machine, const Installed& installed, Plan& plan) {
    std::vector<Obstacle> closing = machine.obstacles;
    for (const net::Family family : net::families) {
        add_doubts(machine, installed, family, closing);
        const PolicyPlan& policy = plan.policy[family] =
            plan_policy({family, machine.policy[family].rules, installed.complete_tables,
                         installed.traits[family], machine.policy[family].hash_policy});
        plan.tables.insert(policy.tables.begin(), policy.tables.end());
        std::ranges::copy(policy.obstacles, std::back_inserter(plan.partial_obstacles));
        // A permit holds the next hop that the kernel chose, so flow offload can do what bpf_fib_lookup
        // cannot.
        if (policy.multipath_obstacle)
            (machine.ruleset ? closing : plan.partial_obstacles).push_back(*policy.multipath_obstacle);
    }
    if (!machine.policy_error.empty())
        plan.partial_obstacles = {{.detail = "cannot read the policy rules: " + machine.policy_error,
                                   .remedy = "allow netlink sockets"}};
    return closing;
}

JudgedRules judged_rules(const RulesetFacts& ruleset, const config::Config& config,
                         const Situations& situations) {
    const bool marked = config.flow_offload.use == config::OffloadSettings::Use::marked;
    JudgedRules rules{*ruleset.judgement, {}, marked ? config.flow_offload.mark : 0};
    for (const firewall::NamedInterface& interface : ruleset.interfaces) {
        const auto found = situations.find(interface.index);
        if (found != situations.end())
            rules.links.push_back({interface, found->second.is_listed(), found->second.exit.entry_reader});
    }
    return rules;
}

void plan_links(const Machine& machine, const Installed& installed, Situations& situations,
                std::span<const Obstacle> closing, Plan& plan) {
    ByFamily<std::map<std::uint32_t, Offload>> offloads;
    if (plan.rules)
        offloads = {plan.rules->offloads(net::Family::ipv4), plan.rules->offloads(net::Family::ipv6)};
    for (auto& [index, situation] : situations) {
        for (const net::Family family : net::families)
            situation.around[family] = {offloads[family][index], machine.nat_hooks.contains(family),
                                        plan.policy[family].is_routed_otherwise(index)};
        const auto attached = installed.attachments.find(index);
        Attachment attachment = attached != installed.attachments.end() ? attached->second : Attachment();
        // The devices must be right before the first program takes over from a predecessor.
        if (!installed.is_started) attachment.state.tc = choose_hook(situation).mode != Mode::off;
        LinkPlan& link = plan.links[index] = plan_link(situation, attachment, closing, !plan.bypass.empty());
        link.has_device = link.wants_device && !installed.refused_devices.contains(index);
        if (link.wants_device && !link.has_device) {
            link.obstacles.push_back({.detail = "the table of interfaces is full",
                                      .remedy = "use fewer interfaces",
                                      .interface = link.name});
        }
    }
}

void gather_obstacles(const Machine& machine, bool is_started, std::span<const Obstacle> closing,
                      Plan& plan) {
    if (plan.rules) plan.obstacles = plan.rules->obstacles();
    for (const Obstacle& each : closing) {
        const auto is_concerned = [&](const LinkPlan& link) {
            return link.name == each.interface &&
                   (each.outbound ? link.has_device : is_started && link.programs.mode != Mode::off);
        };
        const bool passed = plan.rules && each.way_past != Obstacle::WayPast::none;
        if (!passed && (each.interface.empty() || any_link(plan, is_concerned)))
            plan.obstacles.push_back(each);
    }
    for (const auto& [index, link] : plan.links) {
        if (!machine.links.at(index).link.up) continue;
        for (const Obstacle& each : link.obstacles) {
            if (!each.interface.empty() || std::ranges::count(plan.obstacles, each) == 0)
                plan.obstacles.push_back(each);
        }
    }
}

// A hook costs every packet some time, even if its program returns at once.
void plan_programs(bool is_started, Plan& plan) {
    const bool needs_learner = any_link(plan, [](const LinkPlan& link) {
        return link.uses(Offload::by_permit) || link.uses(Offload::by_kernel_route);
    });
    const bool is_futile = plan.rules && !any_link(plan, &LinkPlan::can_accelerate);
    for (auto& [index, link] : plan.links) {
        if (link.programs.mode == Mode::off) continue;
        link.programs.learner = needs_learner;
        if (!is_started) {
            link.programs = {};
            link.hook = "off";
            link.reason = "waiting for the routing table to load";
        } else if (is_futile && link.programs.mode == Mode::tc && link.device.urpf == dataplane::Urpf::off) {
            // XDP stays, since attaching it again can reset the link.
            link.programs = {};
            link.reason = "no packet can be accelerated now, so no program is attached";
        }
    }
}

std::optional<PermitPlan> plan_permits(const RulesetFacts& ruleset, const Plan& plan) {
    // No permit names a new link before it is judged, but exempt packets could leave by it.
    if (!ruleset.is_current || (!ruleset.covers_all_links && (plan.rules->exempts(net::Family::ipv4) ||
                                                              plan.rules->exempts(net::Family::ipv6))))
        return std::nullopt;
    PermitPlan permits{.approval = plan.rules->approval(),
                       .depends_on_routes = plan.rules->depends_on_routes()};
    permits.approval.commits = ruleset.commits;
    for (const auto& [index, link] : plan.links) {
        permits.entrances[index] = {link.device.ipv4.offload, link.device.ipv6.offload};
        permits.depends_on_routes |= link.uses(Offload::by_kernel_route);
    }
    return permits;
}

std::string_view offload_state(const Plan& plan, const Installed& installed) {
    const bool is_attached = std::ranges::all_of(plan.links, [&](const auto& each) {
        const auto attached = installed.attachments.find(each.first);
        return each.second.programs ==
               (attached == installed.attachments.end() ? Programs() : attached->second.asked);
    });
    if (!plan.permits || !installed.is_started || !is_attached) return "judging";
    if (!any_link(plan, &LinkPlan::can_accelerate)) return "blocked";
    const auto holds_back = [](const Obstacle& each) {
        return each.reason == Obstacle::Reason::firewall || each.reason == Obstacle::Reason::conntrack;
    };
    return std::ranges::any_of(plan.obstacles, holds_back) ? "partial" : "allowed";
}

}  // namespace

Plan make_plan(const Machine& machine, const config::Config& config, const Installed& installed) {
    Plan plan{.bypass = config.bypass_firewall};
    Situations situations = situations_of(machine, config);
    const std::vector<Obstacle> closing = plan_routing(machine, installed, plan);
    const auto& ruleset = machine.ruleset;
    if (ruleset && ruleset->judgement) plan.rules = judged_rules(*ruleset, config, situations);
    plan_links(machine, installed, situations, closing, plan);
    gather_obstacles(machine, installed.is_started, closing, plan);
    plan_programs(installed.is_started, plan);
    if (plan.rules) plan.permits = plan_permits(*ruleset, plan);
    if (ruleset) plan.offload_state = ruleset->error.empty() ? offload_state(plan, installed) : "unavailable";
    if (ruleset && !ruleset->error.empty()) {
        plan.partial_obstacles.push_back(
            {.detail = "flow offload cannot read the ruleset: " + ruleset->error,
             .remedy = "none is needed if it changes less often; xbabel tries again"});
    }
    return plan;
}

}  // namespace xbabel::fastpath
