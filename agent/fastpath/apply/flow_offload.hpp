// The agent's part in flow offload. It approves each generation of the ruleset, ends permits when what they
// rest on has changed, and keeps the connection tracker's entries usable for connections whose packets it
// misses.
//
// The BPF programs do the rest by themselves: see bpf/learner/learner.bpf.c and docs/flow-offload.md.
#pragma once

#include <deque>
#include <future>

#include "plan/plan.hpp"
#include "xbabel/firewall/conntrack.hpp"

namespace xbabel::fastpath {

class FlowOffload {
public:
    // Throws std::system_error.
    explicit FlowOffload(std::uint32_t flows);

    // Call the first before the plan's ports are written, and the second afterwards. So no packet is exempt
    // under rules that need permits.
    void withdraw_unless(const std::optional<PermitPlan>& planned);
    void approve(const std::optional<PermitPlan>& planned);
    void end_permits() { table_.begin_generation(); }

    std::vector<int> fds() const { return {table_.fd(), deletions_.fd(), route_events_.fd()}; }
    // Call when a descriptor is readable, and after tick(). True if more work is waiting.
    bool advance();
    // Call ten times a second.
    void tick();
    // For when no successor will do it: ends all permits, and undoes what they did to the entries' timeouts.
    void hand_back();

    const dataplane::FlowTable& table() const { return table_; }
    std::uint64_t lost_events() const { return lost_events_; }

private:
    bool read_deletions();
    bool edit_entries();

    dataplane::FlowTable table_;
    firewall::ConntrackDeletions deletions_;
    firewall::ConntrackEditor editor_;
    netlink::EventSocket route_events_{NETLINK_ROUTE, {}, 1 << 16};

    std::optional<PermitPlan> approved_;
    bool follows_routes_ = false;
    std::set<net::Tuple> just_relaxed_;
    std::deque<net::Tuple> idle_connections_;
    std::uint64_t lost_events_ = 0;
    std::future<void> inherited_timeouts_;
};

}  // namespace xbabel::fastpath
