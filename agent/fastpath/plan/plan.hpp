// Decides, without I/O, all that the fast path is to do. The same facts always give the same plan.
#pragma once

#include "plan/link.hpp"
#include "plan/offload.hpp"
#include "plan/policy.hpp"
#include "xbabel/config/config.hpp"

namespace xbabel::fastpath {

// What is in the maps and on the hooks, as far as the plan depends on it.
struct Installed {
    bool is_started = false;  // the maps hold the whole FIB, so programs may be attached
    std::map<std::uint32_t, Attachment> attachments;
    std::set<std::uint32_t> refused_devices;  // for lack of room
    std::set<std::uint32_t> complete_tables;  // beside main
    ByFamily<dataplane::RouteTraits> traits;
    fib::Doubts doubts;

    friend bool operator==(const Installed&, const Installed&) = default;
};

// What permits rest on, beside the kernel's verdict. Any change ends them all.
struct PermitPlan {
    dataplane::Approval approval;
    std::map<std::uint32_t, ByFamily<dataplane::Offload>> entrances;
    bool depends_on_routes = false;  // of the kernel, so that each change there ends them too

    friend bool operator==(const PermitPlan&, const PermitPlan&) = default;
};

struct Plan {
    std::map<std::uint32_t, LinkPlan> links;
    ByFamily<PolicyPlan> policy;
    std::set<std::uint32_t> tables;  // to mirror, beside main
    std::vector<net::Prefix> bypass;
    std::optional<JudgedRules> rules;   // the last that were judged
    std::optional<PermitPlan> permits;  // while those are known to be in force

    // Those that concern a link in use, and that flow offload does not get past.
    std::vector<Obstacle> obstacles;
    // Those that hold back only some packets, such as the ones that reach a policy rule.
    std::vector<Obstacle> partial_obstacles;
    std::string_view offload_state = "off";  // as FastPath::Status has it
};

Plan make_plan(const Machine& machine, const config::Config& config, const Installed& installed);

}  // namespace xbabel::fastpath
