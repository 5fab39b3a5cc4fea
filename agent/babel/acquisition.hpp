// Takes in updates (RFC 8966 §3.5.3) and seqno requests (§3.8.1.2).
#pragma once

#include "own_seqno.hpp"
#include "sweeper.hpp"

namespace xbabel::babel {

class Acquisition {
public:
    Acquisition(Context& context, RouteTable& routes, Announcer& announcer, RequestTable& requests,
                Selector& selector, OwnSeqno& own_seqno)
        : context_(context),
          routes_(routes),
          announcer_(announcer),
          requests_(requests),
          selector_(selector),
          own_seqno_(own_seqno) {}

    void on_update(Neighbour& neighbour, const wire::Update& update);
    void on_seqno_request(Neighbour& neighbour, const wire::SeqnoRequest& request);

private:
    // False if the update leaves the neighbour without a route that is worth keeping.
    bool learn(Neighbour& neighbour, const wire::Update& update);
    void forget(const Neighbour& neighbour, const net::PrefixPair& pair);
    bool has_room(const Node* node, const Route* route, const RouterId& origin) const;
    bool defers(const Node& node, const Route& route, const wire::Update& update);

    Context& context_;
    RouteTable& routes_;
    Announcer& announcer_;
    RequestTable& requests_;
    Selector& selector_;
    OwnSeqno& own_seqno_;
};

}  // namespace xbabel::babel
