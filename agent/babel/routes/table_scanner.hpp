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
    void refuse(PairRow& row);
    void retry_refused();
    // Asks a neighbour that is back for each route that was lost with it. babeld mostly ignores the wildcard
    // request.
    void ask_for_lost_routes(Neighbour& neighbour);

    void advance();
    Time next_deadline() const;

private:
    struct Pass {
        std::optional<net::PrefixPair> cursor;
        bool reapplies_policy = false;
        bool forgives = false;
        bool asks_for_adopted = false;
        std::vector<std::shared_ptr<Neighbour>> returned;  // those to ask for lost routes
    };
    struct Returned {
        std::shared_ptr<Neighbour> neighbour;
        Time next;
        std::size_t routes = 0;
        int rounds = 0;
    };

    std::vector<std::shared_ptr<Neighbour>> take_returned();
    wire::SeqnoRequest request_for(const net::PrefixPair& pair) const;
    Time next_asking() const;
    void visit(PairRow& row, const Pass& pass);
    void reapply_policy(PairRow& row, bool forgive);
    void watch_timers(PairRow& row);

    Context& context_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    Selector& selector_;
    Adoption& adoption_;
    std::optional<Pass> pass_;
    std::map<NeighbourKey, Returned> returned_;
    bool urgent_ = false;
    bool policy_changed_ = false;
    Time forgive_at_ = never;
    Time last_forgiven_ = long_ago;
    Time earliest_ = long_ago;
};

// RFC 8966 §3.8.2.3: when a selected route that has not been refreshed is next asked for. That is once, in
// the last half interval of its life, or up to twelve times over a lossy link.
inline Time refresh_time(const LearntRoute& route, Time now) {
    const bool is_lossy = route.neighbour().is_lossy();
    const int sixteenths_left =
        is_lossy ? 12 - route.refresh_requests : (route.refresh_requests == 0 ? 8 : 0);
    return route.expires.at(now) - Duration(route.interval) * sixteenths_left / 16;
}

}  // namespace xbabel::babel
