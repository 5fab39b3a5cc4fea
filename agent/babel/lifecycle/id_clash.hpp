// Finds out that another router has this router's id, as when the state directory was cloned with a disk.
//
// An update with this router's id, for a pair that it does not originate, may only be a stale echo of a route
// that it or its predecessor once had. But only a living origin raises a route's seqno. So the router asks
// for a newer seqno, once a second, and believes in a twin when it has got one three times.
#pragma once

#include "sending/update_scheduler.hpp"

namespace xbabel::babel {

class IdClash {
public:
    IdClash(Context& context, InterfaceTable& interfaces, RouteTable& routes, UpdateScheduler& updates)
        : context_(context), interfaces_(interfaces), routes_(routes), updates_(updates) {}

    void on_update(const Neighbour& neighbour, const wire::Update& update);
    void on_originate(const net::PrefixPair& pair);

    void advance();
    Time next_deadline() const { return suspect_ ? suspect_->next_request : never; }

private:
    struct Suspect {
        net::PrefixPair pair;
        NeighbourKey neighbour;
        Seqno seqno;  // the newest that the pair has come with
        Time next_request;
        int unanswered = 0;
        int raises = 0;
    };

    void resolve(const net::PrefixPair& pair);

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    std::optional<Suspect> suspect_;
    Time resting_until_ = long_ago;
};

}  // namespace xbabel::babel
