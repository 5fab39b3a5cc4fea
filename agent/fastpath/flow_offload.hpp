// The agent's part in flow offload. It approves each generation of the ruleset, ends permits when what they
// rest on has changed, and keeps the connection tracker's entries usable for connections whose packets it
// misses.
//
// The BPF programs do the rest by themselves: see bpf/learner/learner.bpf.c and docs/flow-offload.md.
#pragma once

#include <deque>

#include "offload_plan.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/firewall/conntrack.hpp"
#include "xbabel/firewall/ruleset_monitor.hpp"
#include "xbabel/kernel/links.hpp"

namespace xbabel::fastpath {

class FlowOffload {
public:
    struct Events {
        bool judged = false;  // rules() is new: plan the ports by it, and then call approve()
        bool more = false;    // call again without waiting
    };

    // The references must outlive this object. Throws std::system_error.
    FlowOffload(const kernel::Links& links, const config::Config& config);

    // Call before the ports are changed. The table keeps its size.
    void reconfigure();
    void links_changed();
    // Call after any port's use of offload has changed.
    void ports_changed(bool use_kernel_routes);

    std::vector<int> fds() const;
    // Call when a descriptor is readable, and after tick().
    Events process();
    void approve();
    // Call ten times a second.
    void tick();
    // For when no successor will do it: ends all permits, and undoes what they did to the entries' timeouts.
    void hand_back();

    const dataplane::FlowTable& table() const { return table_; }
    // Null until the first judgement, and while the rules cannot be read.
    const JudgedRules* rules() const { return rules_ ? &*rules_ : nullptr; }
    const std::string& read_error() const { return read_error_; }
    bool is_approved() const { return approved_; }
    std::uint64_t lost_events() const { return lost_events_; }

private:
    void distrust();
    void forget_ruleset();
    void start_judging();
    bool take_judgement();
    void follow_routes();
    bool read_deletions();
    bool edit_entries();

    const kernel::Links& links_;
    const config::Config& config_;
    dataplane::FlowTable table_;
    firewall::RulesetMonitor monitor_;
    firewall::ConntrackDeletions deletions_;
    firewall::ConntrackEditor editor_;
    netlink::EventSocket route_events_;

    std::vector<OffloadLink> present_links_;
    std::vector<OffloadLink> judged_links_;  // of the judgement that is under way
    std::uint32_t judged_commits_ = 0;
    bool wants_judgement_ = true;
    std::optional<JudgedRules> rules_;
    std::string read_error_;
    bool approved_ = false;

    bool uses_kernel_routes_ = false;
    bool follows_routes_ = false;
    std::set<net::Tuple> just_relaxed_;
    std::deque<net::Tuple> idle_connections_;
    std::uint64_t lost_events_ = 0;
    std::future<void> inherited_timeouts_;
};

}  // namespace xbabel::fastpath
