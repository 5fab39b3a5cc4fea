// The loaded fast path. It surveys the machine, makes a plan from that, and applies the difference between
// the plan and what is installed. No step calls an earlier one, and each takes only a slice of time.
#pragma once

#include "apply/flow_offload.hpp"
#include "apply/hooks.hpp"
#include "apply/maps.hpp"
#include "apply/self_check.hpp"
#include "survey/survey.hpp"

namespace xbabel::fastpath {

class Reconciler {
public:
    // The references must outlive this object. `doubt` is the self-check's. Throws std::exception, and
    // Pins::InUse if another agent holds the pins.
    Reconciler(const kernel::Links& links, const config::Config& config, std::function<void()> doubt);

    // Call when the configuration has changed from `before`. The descriptors may change too.
    void reconfigure(const config::Config& before);
    void link_changed(std::uint32_t ifindex);
    void set_complete(std::uint32_t table, bool is_complete);
    // Ends a batch of routes. True if more work is waiting.
    bool flush();
    // Call when the maps hold the whole FIB.
    void start();
    // Removes the programs and their pins.
    void withdraw();

    std::vector<int> fds() const;
    // Call when a descriptor is readable, and after the next two. True if more work is waiting.
    bool advance(std::chrono::nanoseconds attach_time = Hooks::slice);
    // Call the first ten times a second, and the second twice.
    void poll();
    void housekeep();

    const Plan& plan() const { return plan_; }
    bool is_started() const { return installed_.is_started; }
    dataplane::Dataplane& dataplane() { return *dataplane_; }
    const FlowOffload* offload() const { return offload_.get(); }
    const std::optional<Obstacle>& offload_failure() const { return offload_failure_; }
    const SelfCheck& self_check() const { return *self_check_; }
    std::uint64_t hook_repairs() const { return hooks_->repairs(); }
    std::uint64_t neighbour_resyncs() const { return maps_->neighbours().resyncs(); }

private:
    void load_offload();
    void unload_offload();
    void inherit_flow_table();
    void plan_and_write();
    void advance_all_links();

    const kernel::Links& links_;
    const config::Config& config_;
    dataplane::Pins pins_;
    std::optional<Obstacle> offload_failure_;
    std::optional<ConntrackKeeper> keeper_;  // from the time that any run has had flow offload
    std::unique_ptr<FlowOffload> offload_;   // only if it is turned on
    std::unique_ptr<dataplane::Dataplane> dataplane_;

    Survey survey_;
    Installed installed_;
    Plan plan_;
    std::optional<std::pair<std::uint64_t, Installed>> planned_from_;  // with the machine's version
    // These need the programs, which are loaded last.
    std::optional<Maps> maps_;
    std::optional<Hooks> hooks_;
    std::optional<SelfCheck> self_check_;
};

}  // namespace xbabel::fastpath
