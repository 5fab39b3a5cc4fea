// Keeps the router's local routes equal to what is configured and what is redistributed.
#pragma once

#include <deque>
#include <set>

#include "xbabel/babel/router.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/fib/static_routes.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/routes.hpp"

namespace xbabel::daemon {

class Announcer {
public:
    Announcer(const config::Config& config, const kernel::Links& links, const kernel::Routes& kernel,
              const fib::StaticRoutes& statics, babel::Router& router)
        : config_(config), links_(links), kernel_(kernel), statics_(statics), router_(router) {}

    void reconfigure();
    void links_changed();
    // A kernel route or a static route to `dst` has changed.
    void route_changed(const net::Prefix& dst);

    bool has_work() const { return sweeping_ || !pending_.empty(); }
    void step();

private:
    using LocalRoutes = std::map<net::PrefixPair, babel::LocalRoute>;

    bool redistributes() const { return !config_.babel.filters.redistribute.empty(); }
    void review_routes();
    void read_addresses();
    LocalRoutes wanted(const net::Prefix& dst) const;
    void update(const net::Prefix& dst);

    const config::Config& config_;
    const kernel::Links& links_;
    const kernel::Routes& kernel_;
    const fib::StaticRoutes& statics_;
    babel::Router& router_;

    LocalRoutes configured_;
    LocalRoutes addresses_;
    LocalRoutes announced_;
    std::set<std::pair<std::uint32_t, std::string>> running_links_;
    std::deque<net::Prefix> pending_;
    bool sweeping_ = false;
    std::optional<kernel::RouteKey> cursor_;
};

}  // namespace xbabel::daemon
