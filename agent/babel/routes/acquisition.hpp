// Takes in updates (RFC 8966 §3.5.3) and seqno requests (§3.8.1.2).
#pragma once

#include "lifecycle/id_clash.hpp"
#include "lifecycle/seqno_recovery.hpp"
#include "routes/table_scanner.hpp"

namespace xbabel::babel {

class Acquisition {
public:
    Acquisition(Context& context, RouteTable& routes, UpdateScheduler& updates, RequestTable& requests,
                Selector& selector, SeqnoRecovery& recovery, IdClash& id_clash)
        : context_(context),
          routes_(routes),
          updates_(updates),
          requests_(requests),
          selector_(selector),
          recovery_(recovery),
          id_clash_(id_clash) {}

    void on_update(Neighbour& neighbour, const wire::Update& update);
    void on_seqno_request(Neighbour& neighbour, const wire::SeqnoRequest& request);

private:
    // False if the update leaves the neighbour without a route that is worth keeping.
    bool learn(Neighbour& neighbour, const wire::Update& update);
    void trace_unused(const Neighbour& neighbour, const wire::Update& update,
                      trace::SelectionReason outcome) const;
    void forget(const Neighbour& neighbour, const net::PrefixPair& pair);
    bool has_room(const PairRow* row, const LearntRoute* route, const RouterId& origin) const;
    bool defers(const PairRow& row, const LearntRoute& route, const wire::Update& update);

    Context& context_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    RequestTable& requests_;
    Selector& selector_;
    SeqnoRecovery& recovery_;
    IdClash& id_clash_;
};

}  // namespace xbabel::babel
