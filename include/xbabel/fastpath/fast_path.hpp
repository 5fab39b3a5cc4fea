// Loads the fast path when the configuration asks for it, and runs it on the event loop.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "xbabel/config/config.hpp"
#include "xbabel/dataplane/flow_table.hpp"
#include "xbabel/fastpath/obstacle.hpp"
#include "xbabel/fib/route.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/loop/worker.hpp"
#include "xbabel/metrics/report.hpp"

namespace xbabel::dataplane {
class Dataplane;
}

namespace xbabel::fastpath {

class Reconciler;

class FastPath final : public fib::Mirror {
public:
    struct HookStatus {
        std::string_view hook = "off";  // or "xdp", "tc"
        std::string reason;
    };

    struct Status {
        std::string_view state = "off";  // "active": nothing is in the way; "partial": some traffic is fast
        std::vector<Obstacle> obstacles;
        // "off", "unavailable", "judging", or how far the rules allow it: "allowed", "partial" or "blocked".
        std::string_view flow_offload = "off";
        bool is_settled = true;               // no program is waiting to be attached or removed
        std::uint64_t hook_repairs = 0;       // programs that were displaced
        std::uint64_t neighbour_resyncs = 0;  // overflows of the neighbour socket
    };

    struct Query {
        net::Address dst;
        std::optional<net::Address> src;
        std::uint32_t iif = 0;  // zero if it is not known
        std::uint32_t mark = 0;
    };

    struct Explanation {
        std::string_view tier = "stack";  // or "index", "helper", or "permit" for one that holds the route
        std::string reason;
    };

    // What the fast path asks of whoever gives it the routes.
    struct Requests {
        // A reload has loaded the programs: pass the whole FIB to update(), in slices if need be, and then
        // call start() again.
        std::function<void()> replay;
        std::function<void()> follow_tables;     // wanted_tables() has changed
        std::function<void(net::Family)> audit;  // the routes may differ from the kernel's
    };

    // Nothing is loaded unless the configuration asks for it. Throws if another agent holds the pins. Any
    // other failure, now or later, is an obstacle: the kernel then forwards, and the fast path is loaded
    // again.
    FastPath(asio::io_context& loop, const kernel::Links& links, const config::Config& config,
             Requests requests);
    // Leaves pinned programs in place, as stop(hold) does.
    ~FastPath();

    void reconfigure(const config::Config& config);
    // For each index that kernel::Links reports.
    void link_changed(std::uint32_t ifindex);
    // About once a second.
    void tick();

    bool is_loaded() const override { return loaded_ != nullptr; }
    std::set<std::uint32_t> wanted_tables() const override;
    void update(std::uint32_t table, const fib::Destination& destination) override;
    void set_complete(std::uint32_t table, bool is_complete) override;
    void set_doubts(const fib::Doubts& doubts) override;
    void flush() override;
    // Attaches the programs, or swaps them into a predecessor's hooks.
    void start() override;

    void stop(config::OnStop how);
    // Removes every program and pin that an agent with this configuration left. Throws std::exception.
    static void cleanup(const config::Config& config);

    Status status() const;
    void report_to(metrics::Report& report) const;
    HookStatus hook_of(std::uint32_t ifindex) const;
    // Which path takes an ordinary packet for which the FIB chose `action`.
    Explanation explain(const Query& query, const fib::Action& action) const;
    // For its counters and its map use. Null while nothing is loaded.
    const dataplane::Dataplane* dataplane() const;
    // Null while flow offload is not running.
    const dataplane::FlowTable* flow_table() const;

private:
    struct Wakeups;

    void load(bool at_start);
    void unload();
    void fail(const std::exception& error, bool was_running);
    template <typename Step>
    void guard(Step step);
    void listen();
    void work();
    void work_soon();
    void housekeep();

    asio::io_context& loop_;
    const kernel::Links& links_;
    config::Config config_;
    Requests requests_;
    std::optional<Obstacle> failure_;
    std::optional<std::chrono::steady_clock::time_point> next_load_;
    std::chrono::seconds pause_{1};  // after a failure; it grows while they follow each other
    std::atomic<bool> is_work_posted_ = false;
    std::set<std::uint32_t> followed_tables_;
    std::vector<Obstacle> logged_;

    // These exist while the programs are loaded.
    std::unique_ptr<Reconciler> loaded_;
    std::unique_ptr<Wakeups> wakeups_;
    // Takes them off again, which can take seconds.
    std::optional<loop::Worker> remover_;
    std::future<void> removal_;
};

}  // namespace xbabel::fastpath
