// Keeps a Machine equal to the machine. An event only says which facts are stale, and advance() reads them.
#pragma once

#include "survey/driver_reader.hpp"
#include "survey/obstacle_monitor.hpp"
#include "survey/sysctls.hpp"
#include "survey/tc_reader.hpp"
#include "survey/tunnel_reader.hpp"

namespace xbabel::fastpath {

class Survey {
public:
    // The pins must outlive this object. Throws std::system_error.
    Survey(kernel::LinkMap links, const dataplane::Pins& pins);

    const Machine& machine() const { return machine_; }
    const kernel::LinkMap& links() const { return links_; }
    TcReader& tc() { return tc_; }
    std::vector<int> fds() const;

    // Nothing when flow offload stops.
    void set_ruleset(std::optional<RulesetFacts> ruleset);
    // Nothing for a link that has gone.
    void set_link(std::uint32_t ifindex, const std::optional<kernel::Link>& link);
    // The next advance() reads all the links that are given to the first. Those of the second wait for their
    // turn.
    void read_next(std::uint32_t ifindex) { changed_links_.insert(ifindex); }
    void mark_stale(std::uint32_t ifindex) { stale_links_.insert(ifindex); }
    // The operator has chosen anew for this link, so what the last run attached no longer counts.
    void disinherit(std::uint32_t ifindex);
    // For what changes without an event: call this twice a second, and advance() ten times.
    void poll_links();

    // Reads a slice of what is stale, and returns the links that it has read.
    std::set<std::uint32_t> advance();
    bool has_more() const { return !stale_links_.empty(); }

private:
    using Clock = std::chrono::steady_clock;

    void read_events();
    void read_link(std::uint32_t ifindex, const MachineSysctls& sysctls);
    void read_policy_rules();

    kernel::LinkMap links_;
    const dataplane::Pins& pins_;
    Machine machine_;

    netlink::EventSocket events_;
    DriverReader drivers_;
    TcReader tc_;
    TunnelReader tunnels_;
    ObstacleMonitor obstacles_;

    std::set<std::uint32_t> changed_links_;
    std::set<std::uint32_t> stale_links_;
    std::uint32_t last_polled_ = 0;
    bool are_rules_stale_ = true;
    Clock::time_point rules_rest_until_;
};

}  // namespace xbabel::fastpath
