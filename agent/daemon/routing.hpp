// Feeds the FIBs from Babel, the configuration and the kernel, and passes their changes on to the kernel and
// the fast path, a slice at a time.
#pragma once

#include "announcer.hpp"
#include "audit_schedule.hpp"
#include "xbabel/fastpath/fast_path.hpp"

namespace xbabel::daemon {

class Routing {
public:
    // Changes nothing in the kernel before step().
    Routing(const config::Config& config, const kernel::Links& links, babel::Router& router,
            fastpath::FastPath& fast_path);

    // Reads the kernel's tables, announces what is to be announced, and adopts what an earlier run left.
    void load();
    void reconfigure();
    void links_changed();
    void apply(const babel::RouteChange& change);
    // Passes the whole FIB to the fast path, and then starts it.
    void replay();

    int fd() const { return kernel_.fd(); }
    void step();
    bool has_work() const;
    Clock::time_point next_deadline() const { return audits_.next(kernel_.wants_audit(), has_changes()); }
    // Whether the kernel and the fast path have had the whole FIB at least once.
    bool has_started() const { return started_; }
    void withdraw_all() { kernel_.remove_all(); }

    const fib::Fib& main_fib() const { return main_; }
    const fib::StaticRoutes& static_routes() const { return statics_; }
    void report_to(metrics::Report& report) const;

private:
    std::uint32_t kernel_metric(net::Family family) const;
    void follow_tables();
    void import_foreign(std::uint32_t table, const net::PrefixPair& pair);
    void adopt(std::uint32_t table, const fib::Route& route, std::vector<babel::RouteChange>& maybe_static);
    void configure_statics();
    void resolve_statics();
    bool has_changes() const;
    void read_kernel();
    void publish();
    void feed_fast_path();

    const config::Config& config_;
    const kernel::Links& links_;
    babel::Router& router_;
    fastpath::FastPath& fast_path_;

    kernel::Fibs fibs_;
    fib::Fib& main_ = fibs_[kernel::main_table];
    fib::StaticRoutes statics_;
    kernel::Routes kernel_;
    Announcer announcer_{config_, links_, kernel_, statics_, router_};
    AuditSchedule audits_;
    LogLimit warnings_{1};

    bool kernel_has_more_ = false;
    bool replaying_ = false;
    std::optional<net::Prefix> replay_cursor_;
    bool fast_path_waits_ = true;
    bool started_ = false;
};

}  // namespace xbabel::daemon
