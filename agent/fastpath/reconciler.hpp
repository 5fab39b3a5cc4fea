// The loaded fast path. It surveys the machine, makes a plan from that, and applies the difference between
// the plan and what is installed. No step calls an earlier one, and each takes only a slice of time.
#pragma once

#include "apply/flow_offload.hpp"
#include "apply/maps.hpp"
#include "apply/self_check.hpp"
#include "link_worker.hpp"
#include "survey/ruleset_reader.hpp"

namespace xbabel::fastpath {

class Reconciler {
public:
    // The references must outlive this object. `doubt` is the self-check's. `wake` is called from any thread,
    // and asks for advance(). Throws std::exception, and Pins::InUse if another agent holds the pins.
    Reconciler(const kernel::Links& links, const config::Config& config,
               std::function<void(net::Family)> doubt, std::function<void()> wake);

    // Call when the configuration has changed from `before`. The descriptors may change too.
    void reconfigure(const config::Config& before);
    void link_changed(std::uint32_t ifindex);
    void set_complete(std::uint32_t table, bool is_complete);
    void set_doubts(const fib::Doubts& doubts);
    // Ends a batch of routes. True if more work is waiting.
    bool flush();
    // Call when the maps hold the whole FIB.
    void start();
    // Removes the programs and their pins. That takes long, so any one thread may do it, as the last call.
    void withdraw();

    std::vector<int> fds() const;
    // Call when a descriptor is readable, and after the next two. True if more work is waiting.
    bool advance();
    // Call the first ten times a second while there are permits or entries to keep, and the second twice.
    void poll();
    void housekeep();
    bool needs_polling() const { return keeper_.has_value(); }
    // Whether the hooks are as the plan has them, and the plan knows of every change of a link.
    bool is_settled() const { return installed_.is_started && !awaits_report_ && !owes_orders(); }

    const Plan& plan() const { return plan_; }
    bool is_started() const { return installed_.is_started; }
    dataplane::Dataplane& dataplane() { return *dataplane_; }
    const FlowOffload* offload() const { return offload_.get(); }
    const std::optional<Obstacle>& offload_failure() const { return offload_failure_; }
    // The survey has been waiting for so long that the plan cannot be trusted, and the lease has ended.
    bool is_blind() const { return housekeepings_without_poll_ >= 10; }
    const SelfCheck& self_check() const { return *self_check_; }
    std::uint64_t hook_repairs() const { return hook_repairs_; }
    std::uint64_t neighbour_resyncs() const { return maps_->neighbours().resyncs(); }

private:
    void load_offload();
    void unload_offload();
    void inherit_flow_table();
    void plan_and_write();
    void take_report();
    void send_orders();
    bool owes_orders() const;
    void take_over();

    const kernel::Links& links_;
    const config::Config& config_;
    std::function<void()> wake_;
    dataplane::Pins pins_;
    std::optional<Obstacle> offload_failure_;
    std::optional<ConntrackKeeper> keeper_;  // from the time that any run has had flow offload
    std::unique_ptr<FlowOffload> offload_;   // these two only if it is turned on
    std::optional<RulesetReader> ruleset_;
    std::unique_ptr<dataplane::Dataplane> dataplane_;

    Machine machine_;
    Installed installed_;
    Plan plan_;
    std::optional<Installed> planned_from_;  // none once the machine or the configuration has changed
    std::uint64_t hook_repairs_ = 0;
    bool has_taken_over_ = false;  // from the last run, whose table of permits is pinned until then

    LinkWorker::Orders orders_;  // for when the last have been carried out
    unsigned last_poll_ = 0;
    unsigned housekeepings_without_poll_ = 0;
    bool awaits_report_ = false;
    bool has_hooks_to_order_ = false;
    std::future<std::vector<SelfCheck::Question>> answers_;
    // These need the programs, which are loaded last.
    std::optional<Maps> maps_;
    std::optional<SelfCheck> self_check_;
    std::optional<LinkWorker> worker_;
};

}  // namespace xbabel::fastpath
