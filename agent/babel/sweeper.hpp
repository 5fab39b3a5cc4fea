// Walks the route table in slices, for all that can affect many pairs at once: timers, link costs and policy.
// Entries therefore need neither a timer nor a place on a neighbour's list.
#pragma once

#include "relearning.hpp"

namespace xbabel::babel {

class Sweeper {
public:
    Sweeper(Context& context, RouteTable& routes, Announcer& announcer, Selector& selector,
            Relearning& relearning)
        : context_(context),
          routes_(routes),
          announcer_(announcer),
          selector_(selector),
          relearning_(relearning) {}

    // When routes may have become unusable, or usable.
    void sweep_now() { urgent_ = true; }
    // When metrics have only drifted. The larger the table, the longer this may wait.
    void sweep_soon() { routes_.note_due(context_.now); }
    void reapply_policy();
    // For a route that the system would not install: it is passed over for a minute.
    void refuse(Node& node);

    void advance();
    Time next_deadline() const;

private:
    struct Pass {
        std::optional<net::PrefixPair> cursor;
        bool reapplies_policy = false;
        bool forgives = false;
        bool asks_for_adopted = false;
    };

    void visit(Node& node, const Pass& pass);
    void reapply_policy(Node& node, bool forgive);
    void expire_sources(Entry& entry);
    void watch_timers(Node& node);

    Context& context_;
    RouteTable& routes_;
    Announcer& announcer_;
    Selector& selector_;
    Relearning& relearning_;
    std::optional<Pass> pass_;
    bool urgent_ = false;
    bool policy_changed_ = false;
    Time forgive_at_ = never;
    Time earliest_ = long_ago;
};

// RFC 8966 §3.8.2.3: when a selected route that has not been refreshed is asked for.
inline Time refresh_time(const Route& route, Time now) {
    return route.expires.at(now) - Duration(route.interval) / 2;
}

}  // namespace xbabel::babel
