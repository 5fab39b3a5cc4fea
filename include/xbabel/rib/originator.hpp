// Decides which routes this router originates: those under `announce`, the uplinks' defaults, and the kernel
// routes, static routes and addresses that the `redistribute` chain takes.
#pragma once

#include <absl/container/btree_set.h>

#include <deque>
#include <set>

#include "xbabel/babel/views.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/fib/static_routes.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/route_store.hpp"
#include "xbabel/uplink/survey.hpp"

namespace xbabel::rib {

// A route to originate, and the setting that asks for it.
struct Origination {
    enum class List : std::uint8_t { announce, uplinks, redistribute };

    net::PrefixPair pair;
    babel::LocalRoute route;
    List list = List::announce;
    std::size_t index = 0;  // in that list

    friend bool operator==(const Origination&, const Origination&) = default;
};

class Originator {
public:
    // Called for each change. Without an origination, the pair is withdrawn.
    using ChangeHandler = std::function<void(const net::PrefixPair& pair, const std::optional<Origination>&)>;

    Originator(const config::Config& config, const kernel::LinkMap& links, const kernel::RouteStore& foreign,
               const fib::StaticRoutes& statics, ChangeHandler on_change)
        : config_(config),
          links_(links),
          foreign_(foreign),
          statics_(statics),
          on_change_(std::move(on_change)) {}

    // These four only queue work for step().
    void reconfigure();
    void links_changed();
    void set_uplinks(const uplink::Plan& plan);
    // A foreign route or a static route to `dst` has changed.
    void route_changed(const net::Prefix& dst);

    bool has_work() const { return reviewing_ || !pending_.empty(); }
    void step();

private:
    using Originations = std::map<net::PrefixPair, Origination>;

    bool redistributes() const { return !config_.babel.filters.redistribute.empty(); }
    void review_routes();
    void read_addresses();
    std::optional<Origination> redistribute(const fib::Route& route,
                                            const kernel::RouteKey* key = nullptr) const;
    void queue(const net::Prefix& dst);
    Originations wanted(const net::Prefix& dst) const;
    void update(const net::Prefix& dst);

    const config::Config& config_;
    const kernel::LinkMap& links_;
    const kernel::RouteStore& foreign_;
    const fib::StaticRoutes& statics_;
    ChangeHandler on_change_;

    Originations configured_;
    Originations addresses_;
    Originations of_uplinks_;
    decltype(uplink::Plan::penalties) penalties_;
    std::map<net::PrefixPair, babel::LocalRoute> originated_;
    std::set<std::pair<std::uint32_t, std::string>> running_links_;
    std::deque<net::Prefix> pending_;
    absl::btree_set<net::Prefix> queued_;  // the same destinations
    bool reviewing_ = false;               // all foreign routes are being queued, a page at a time
    kernel::RouteStore::Position cursor_;
};

}  // namespace xbabel::rib
