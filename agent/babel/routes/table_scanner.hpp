// Walks the route table in slices, for all that can affect many pairs at once: timers, link costs and policy.
// Routes therefore need neither a timer nor a place on a neighbour's list.
#pragma once

#include "lifecycle/adoption.hpp"

namespace xbabel::babel {

class TableScanner {
public:
    TableScanner(Context& context, RouteTable& routes, UpdateScheduler& updates, Selector& selector,
                 Adoption& adoption)
        : context_(context), routes_(routes), updates_(updates), selector_(selector), adoption_(adoption) {}

    // When routes may have become unusable, or usable.
    void scan_now() { urgent_ = true; }
    // When metrics have only drifted. The larger the table, the longer this may wait.
    void scan_soon() { routes_.note_due(context_.now()); }
    void reapply_policy();
    // For a route that the system would not install: it is passed over for a minute.
    void refuse(Row& row);

    void advance();
    Time next_deadline() const;

private:
    struct Pass {
        std::optional<net::PrefixPair> cursor;
        bool reapplies_policy = false;
        bool forgives = false;
        bool asks_for_adopted = false;
    };

    void visit(Row& row, const Pass& pass);
    void reapply_policy(Row& row, bool forgive);
    void watch_timers(Row& row);

    Context& context_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    Selector& selector_;
    Adoption& adoption_;
    std::optional<Pass> pass_;
    bool urgent_ = false;
    bool policy_changed_ = false;
    Time forgive_at_ = never;
    Time earliest_ = long_ago;
};

// RFC 8966 §3.8.2.3: when a selected route that has not been refreshed is asked for.
inline Time refresh_time(const LearntRoute& route, Time now) {
    return route.expires.at(now) - Duration(route.interval) / 2;
}

}  // namespace xbabel::babel
