// Gives uplink::Uplinks its survey of the machine's routes, and puts the routes that it plans in the main
// FIB.
#pragma once

#include "xbabel/babel/router.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/fib/fib.hpp"
#include "xbabel/kernel/route_store.hpp"
#include "xbabel/uplink/uplinks.hpp"

namespace xbabel::rib {

class UplinkRoutes {
public:
    // The lowest metric of the default routes that neighbours offer in a family, whatever their source.
    using LearntMetric = std::function<std::optional<std::uint16_t>(net::Family)>;

    UplinkRoutes(const config::Config& config, const kernel::LinkMap& links,
                 const kernel::RouteStore& foreign, fib::Fib& main, LearntMetric learnt_metric)
        : config_(config),
          links_(links),
          foreign_(foreign),
          main_(main),
          learnt_metric_(std::move(learnt_metric)) {}

    // These only note that there is work for review().
    void reconfigure();
    void foreign_changed(const net::Prefix& dst);
    // A static route or a Babel route to `dst` has changed.
    void own_changed(const net::Prefix& dst) { is_stale_ = is_stale_ || dst.is_any(); }
    // The kernel would not take a route. If it is one of the plan, it is left out until retry().
    void refuse(const net::PrefixPair& pair, bool is_fault);
    void retry();
    // About once a second. Learnt metrics change without a change of route.
    void tick();

    // Whether a route that an earlier run left is an uplink's, and so not Babel's.
    bool is_own(const fib::Route& route) const;
    bool has_work() const { return is_stale_ || uplinks_.is_stale(); }
    // Returns whether the plan has changed.
    bool review(uplink::Time now);

    const uplink::Plan& plan() const { return plan_; }
    uplink::Uplinks& uplinks() { return uplinks_; }
    const uplink::Uplinks& uplinks() const { return uplinks_; }

private:
    bool is_read(std::uint32_t table) const;
    bool is_lease(const kernel::TableRoute& route) const;
    void survey_family(net::Family family);
    void add_default(const fib::Route& route, bool is_in_main);

    const config::Config& config_;
    const kernel::LinkMap& links_;
    const kernel::RouteStore& foreign_;
    fib::Fib& main_;
    LearntMetric learnt_metric_;

    uplink::Uplinks uplinks_;
    uplink::Survey survey_;
    uplink::Plan plan_;
    std::optional<std::vector<std::uint32_t>> scanned_tables_;  // that `survey_.leased` is of
    bool is_stale_ = false;
};

// Of the defaults that neighbours offer. It stops at the first metric that shows a working uplink.
std::optional<std::uint16_t> lowest_default_metric(const babel::Router& router, net::Family family);

}  // namespace xbabel::rib
