// The agent's part in flow offload. It approves each generation of the ruleset, and ends permits when what
// they rest on has changed.
//
// The BPF programs do the rest by themselves: see bpf/learner/learner.bpf.c and docs/flow-offload.md.
#pragma once

#include "apply/conntrack_keeper.hpp"
#include "plan/plan.hpp"

namespace xbabel::fastpath {

class FlowOffload {
public:
    // The keeper must outlive this object. Throws std::system_error.
    FlowOffload(std::uint32_t flows, ConntrackKeeper& keeper) : keeper_(keeper), table_(flows) {}

    // Call the first before the plan's devices are written, and the second afterwards. So no packet is exempt
    // under rules that need permits.
    void withdraw_unless(const std::optional<PermitPlan>& planned);
    void approve(const std::optional<PermitPlan>& planned);
    void end_permits() { table_.begin_generation(); }

    std::vector<int> fds() const { return {table_.fd(), deletions_.fd(), route_events_.fd()}; }
    // Call when a descriptor is readable. True if more work is waiting.
    bool advance();
    // Call ten times a second.
    void tick() { keeper_.settle(table_.tick(), true); }
    // For when no successor will take the table over: ends all permits, and gives the keeper their
    // connections.
    void hand_back();

    const dataplane::FlowTable& table() const { return table_; }
    std::uint64_t lost_events() const { return lost_events_; }

private:
    bool read_deletions();

    ConntrackKeeper& keeper_;
    dataplane::FlowTable table_;
    firewall::ConntrackDeletions deletions_;
    netlink::EventSocket route_events_{NETLINK_ROUTE, {}, 1 << 16};

    std::optional<PermitPlan> approved_;
    bool follows_routes_ = false;
    std::uint64_t lost_events_ = 0;
};

}  // namespace xbabel::fastpath
