// Runs the fast path on the event loop: decides where it may forward, attaches it, and keeps its neighbours,
// its lease and its view of firewalls and the like current.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "xbabel/config/config.hpp"
#include "xbabel/dataplane/flow_table.hpp"
#include "xbabel/fastpath/obstacle.hpp"
#include "xbabel/fib/route.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/metrics/report.hpp"

namespace asio {
class io_context;
}

namespace xbabel::dataplane {
class Dataplane;
}

namespace xbabel::fastpath {

class FlowOffload;
class LinkManager;

class FastPath {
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
        std::uint64_t hook_repairs = 0;       // programs that were displaced
        std::uint64_t neighbour_resyncs = 0;  // overflows of the neighbour socket
    };

    struct Explanation {
        bool fast = false;
        std::string reason;
    };

    // Nothing is loaded unless the configuration asks for it, and a failure to load is an obstacle, not an
    // error. When a reload loads the programs, `replay` is called: pass the whole FIB to update(), in slices
    // if need be, and then call start() again. Throws if another agent holds the pins.
    FastPath(asio::io_context& loop, const kernel::Links& links, const config::Config& config,
             std::function<void()> replay);
    // Leaves pinned programs in place, as stop(hold) does.
    ~FastPath();

    void reconfigure(const config::Config& config);
    // For each index that kernel::Links reports.
    void link_changed(std::uint32_t ifindex);

    // False while update() has no effect, so that the caller can spare the work.
    bool is_loaded() const { return dataplane_ != nullptr; }
    void update(const fib::Destination& destination);
    // Ends a batch of updates.
    void flush();

    // Call when the maps hold the whole FIB. Attaches the programs, or swaps them into a predecessor's hooks.
    void start();
    void stop(config::OnStop how);
    // Removes every program and pin that an agent with this configuration left. Throws std::exception.
    static void cleanup(const config::Config& config);

    Status status() const;
    void report_to(metrics::Report& report) const;
    HookStatus hook_of(std::uint32_t ifindex) const;
    // Which path takes an ordinary packet for which the FIB chose `action`.
    Explanation explain(const net::Address& dst, const std::optional<net::Address>& src,
                        const fib::Action& action) const;
    // For its counters and its map use. Null while nothing is loaded.
    const dataplane::Dataplane* dataplane() const { return dataplane_.get(); }
    // Null while flow offload is not running.
    const dataplane::FlowTable* flow_table() const;

private:
    struct Wakeups;

    void load(bool at_start);
    void unload();
    void release();
    void listen();
    void load_offload();
    void unload_offload();
    void work_on_offload();
    void add_offload_status(Status& status) const;
    void work();
    void work_soon();
    void housekeep();

    asio::io_context& loop_;
    const kernel::Links& links_;
    config::Config config_;
    std::function<void()> replay_;
    std::optional<Obstacle> load_failure_;
    std::optional<Obstacle> offload_failure_;
    std::vector<Obstacle> logged_;

    // These exist while the programs are loaded.
    std::unique_ptr<FlowOffload> offload_;  // only if it is turned on
    std::unique_ptr<dataplane::Dataplane> dataplane_;
    std::unique_ptr<LinkManager> manager_;
    std::unique_ptr<Wakeups> wakeups_;
};

}  // namespace xbabel::fastpath
