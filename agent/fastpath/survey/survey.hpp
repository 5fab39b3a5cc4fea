// Keeps a Machine equal to the machine. An event only says which facts are stale, and advance() reads them.
#pragma once

#include "survey/driver_reader.hpp"
#include "survey/obstacle_monitor.hpp"
#include "survey/ruleset_reader.hpp"
#include "survey/sysctls.hpp"
#include "survey/tc_reader.hpp"
#include "survey/tunnel_reader.hpp"

namespace xbabel::fastpath {

class Survey {
public:
    // The references must outlive this object. Throws std::system_error.
    Survey(const kernel::Links& links, const dataplane::Pins& pins);

    const Machine& machine() const { return machine_; }
    TcReader& tc() { return tc_; }
    std::vector<int> fds() const;

    // Null when flow offload stops. Throws std::system_error.
    void judge_ruleset_for(const dataplane::FlowTable* table);
    // For each index that kernel::Links reports.
    void link_changed(std::uint32_t ifindex);
    // The next advance() reads all the links that are given to the first. Those of the second wait for their
    // turn.
    void read_next(std::uint32_t ifindex) { changed_links_.insert(ifindex); }
    void mark_stale(std::uint32_t ifindex) { stale_links_.insert(ifindex); }
    // The operator has chosen anew for this link, so what the last run attached no longer counts.
    void disinherit(std::uint32_t ifindex);
    // For what changes without an event: call the first ten times a second, and the second twice.
    void poll_ruleset();
    void poll_links();

    // Reads a slice of what is stale, and returns the links that it has read.
    std::set<std::uint32_t> advance();
    bool has_more() const { return !stale_links_.empty(); }

private:
    using Clock = std::chrono::steady_clock;

    void read_events();
    void read_link(std::uint32_t ifindex, const MachineSysctls& sysctls);
    void read_policy_rules();

    const kernel::Links& links_;
    const dataplane::Pins& pins_;
    Machine machine_;

    netlink::EventSocket events_;
    DriverReader drivers_;
    TcReader tc_;
    TunnelReader tunnels_;
    ObstacleMonitor obstacles_;
    std::optional<RulesetReader> ruleset_;

    std::set<std::uint32_t> changed_links_;
    std::set<std::uint32_t> stale_links_;
    std::uint32_t last_polled_ = 0;
    bool are_rules_stale_ = true;
    Clock::time_point rules_rest_until_;
};

}  // namespace xbabel::fastpath
