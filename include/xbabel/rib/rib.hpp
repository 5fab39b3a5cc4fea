// The routing information base decides which routes are installed and which are originated. It feeds a FIB
// for each kernel table from Babel, the configuration and the kernel, and passes the changes on to its sinks,
// a slice at a time. It does no I/O of its own.
#pragma once

#include "xbabel/rib/fast_path_feed.hpp"
#include "xbabel/rib/kernel_sync.hpp"
#include "xbabel/rib/originator.hpp"
#include "xbabel/rib/sinks.hpp"
#include "xbabel/rib/stale_refusals.hpp"

namespace xbabel::rib {

class Rib {
public:
    // The owner changes `config` and `links` in place, and then says so. Nothing is written before step().
    Rib(const config::Config& config, const kernel::LinkMap& links, Sinks sinks, TimeSource now);
    Rib(const Rib&) = delete;

    // Reads the kernel's tables, originates what is to be originated, and adopts what an earlier run left.
    // What that run knew of the uplinks counts only if their routes are still there.
    // That can take seconds, in which `meanwhile` is called every few milliseconds.
    void load(
        const uplink::Memory& of_uplinks = {}, const std::function<void()>& meanwhile = [] {});
    void reconfigure();
    void links_changed(std::span<const kernel::Loss> losses);
    // About once a second, for what changes without an event.
    void tick();
    void apply(const babel::RouteChange& change);
    // Passes the whole FIB to the fast path, and then starts it.
    void replay() { feed_.replay(); }

    void step();
    bool has_work() const;
    // Whether a change that is applied now would have to wait for others before it reaches the kernel.
    bool has_backlog() const;
    babel::Time next_deadline() const { return sync_.next_deadline(); }
    // Whether the kernel and the fast path have had the whole FIB at least once.
    bool has_started() const { return feed_.has_started(); }

    const fib::Fib& main_fib() const { return main_; }
    const kernel::Fibs& fibs() const { return fibs_; }
    // Of a table that is written, or that the fast path wants. Otherwise null.
    const fib::Fib* fib_of(std::uint32_t table) const { return sync_.fib_of(table); }
    std::vector<std::uint32_t> tables() const { return sync_.tables(); }
    const fib::StaticRoutes& static_routes() const { return statics_; }
    uplink::Uplinks& uplinks() { return uplinks_.uplinks(); }
    const uplink::Uplinks& uplinks() const { return uplinks_.uplinks(); }
    std::vector<std::string> warnings() const { return sinks_.kernel.warnings(); }
    void report_to(metrics::Report& report) const;

private:
    void pass_on_capabilities();
    void follow_tables();
    void retry_refused();
    void adopt(std::uint32_t table, const fib::Route& route, std::vector<babel::RouteChange>& maybe_static);
    bool could_loop(const net::PrefixPair& withdrawn) const;
    void resolve_statics();
    void review_uplinks();
    // Returns whether the kernel has refused a route.
    bool publish();
    bool has_stale_view() const;
    void refuse(const kernel::Refusal& refusal, bool from_stale_view);
    void refuse_if_swallowed(const net::Prefix& dst);

    const config::Config& config_;
    const kernel::LinkMap& links_;
    Sinks sinks_;
    TimeSource now_;

    kernel::Fibs fibs_;
    fib::Fib& main_ = fibs_[kernel::main_table];
    fib::StaticRoutes statics_;
    UplinkRoutes uplinks_{config_, links_, sinks_.kernel.foreign(), main_, sinks_.lowest_default_metric};
    Originator originator_;
    KernelSync sync_;
    FastPathFeed feed_{sinks_.fast_path, sync_};

    unsigned ticks_ = 0;
    std::set<net::Prefix> swallowed_;  // where a route without carrier has had Babel's refused
    // Such a route has changed, a source table may be free again, or a refusal was excused.
    bool owes_retry_ = false;
    StaleRefusals stale_refusals_;
    std::uint64_t refused_ = 0;  // those that were reported
};

}  // namespace xbabel::rib
