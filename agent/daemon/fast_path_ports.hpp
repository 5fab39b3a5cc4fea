// The loaded data plane, with a port for each link and a hook on those that the configuration names.
#pragma once

#include "fast_path_plan.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/kernel/guards.hpp"
#include "xbabel/kernel/neighbours.hpp"

namespace xbabel::daemon {

class FastPorts {
public:
    struct Entry {
        LinkSituation situation;
        std::optional<dataplane::Hook> hook;
        Attachment attachment;
        PortPlan plan;
        bool has_port = false;
    };

    // Throws if the programs cannot be loaded. Both references must outlive this object.
    FastPorts(const kernel::Links& links, const config::Config& config);

    void reconfigure();
    void link_changed(std::uint32_t ifindex);
    void start();
    void withdraw();

    std::vector<int> fds() const;
    // Call when a descriptor is readable, and ten times a second. True if more events are waiting.
    bool process_events();
    // Call twice a second: renews the lease, refreshes neighbours and looks at a few links again.
    void housekeep();

    dataplane::Dataplane& dataplane() { return dataplane_; }
    const dataplane::Dataplane& dataplane() const { return dataplane_; }
    const std::map<std::uint32_t, Entry>& entries() const { return entries_; }
    std::vector<kernel::Obstacle> obstacles() const;
    bool is_started() const { return started_; }
    std::uint64_t hook_repairs() const { return hook_repairs_; }
    std::uint64_t neighbour_resyncs() const { return neighbours_.resyncs(); }

private:
    void refresh(std::uint32_t ifindex);
    void refresh_all();
    void forget(std::uint32_t ifindex);
    LinkSituation situation_of(const kernel::Link& link);
    void attach(Entry& entry);
    void apply(Entry& entry);
    void gather_shared_obstacles();
    void tend_neighbours();

    const kernel::Links& links_;
    const config::Config& config_;
    dataplane::Dataplane dataplane_;
    dataplane::Pins pins_;
    kernel::Guards guards_;
    kernel::Survey survey_;
    kernel::Neighbours neighbours_;

    std::map<std::uint32_t, Entry> entries_;
    std::vector<kernel::Obstacle> shared_obstacles_;

    std::set<dataplane::Neighbour> asked_gateways_;
    std::set<std::uint32_t> pending_;     // links to look at again, a slice at a time
    std::set<std::uint32_t> unattached_;  // links whose first attachment waits for a later slice
    std::chrono::nanoseconds attach_budget_{};
    std::uint32_t sweep_cursor_ = 0;
    std::uint64_t hook_repairs_ = 0;
    bool started_ = false;
};

// Takes xbabel's programs off every interface for which `keep` is false, and removes their pins.
void remove_hooks(const kernel::Links& links, kernel::Survey& survey, const dataplane::Pins& pins,
                  const std::function<bool(std::uint32_t)>& keep);

}  // namespace xbabel::daemon
