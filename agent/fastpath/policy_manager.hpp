// Keeps the programs' policy rules equal to the kernel's, and says which tables they need.
#pragma once

#include <chrono>

#include "policy_plan.hpp"
#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::fastpath {

class PolicyManager {
public:
    // Throws std::system_error.
    explicit PolicyManager(dataplane::Dataplane& dataplane);

    int fd() const { return events_.fd(); }
    // Call when the descriptor is readable, and ten times a second. True if a plan
    // has changed.
    bool process();
    // Whether routes or tables have changed in a way that calls for process().
    bool is_outdated() const;
    // A link that comes, goes or is renamed changes the rules that name it, without an event.
    void links_changed() { stale_ = true; }
    // Call twice a second, for the sysctls.
    void housekeep();

    const std::set<std::uint32_t>& wanted_tables() const { return wanted_; }
    // A table is used from the one call until the other, which also empties it.
    void complete_table(std::uint32_t table);
    void drop_table(std::uint32_t table);

    const PolicyPlan& plan_of(net::Family family) const { return families_[index_of(family)].plan; }
    const std::vector<kernel::PolicyRule>& rules_of(net::Family family) const {
        return families_[index_of(family)].situation.rules;
    }
    // The plans' obstacles, or one if the rules cannot be read.
    std::vector<Obstacle> obstacles(bool with_multipath) const;

private:
    using Clock = std::chrono::steady_clock;
    struct OfFamily {
        PolicySituation situation;
        PolicyPlan plan;
        bool outdated = true;
    };

    static std::size_t index_of(net::Family family) { return family == net::Family::ipv4 ? 0 : 1; }
    void read_rules();
    void replan();

    dataplane::Dataplane& dataplane_;
    netlink::EventSocket events_;
    std::array<OfFamily, 2> families_ = {OfFamily{{net::Family::ipv4}}, OfFamily{{net::Family::ipv6}}};
    std::set<std::uint32_t> wanted_;
    std::string read_error_;
    bool stale_ = true;
    bool changed_ = false;
    Clock::time_point next_read_;
};

}  // namespace xbabel::fastpath
