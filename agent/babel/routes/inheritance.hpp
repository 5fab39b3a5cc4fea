// Keeps loops out after a restart, when the feasibility distances are lost. An inherited distance stands in
// for a lost one: it has a seqno that the previous run may have announced, with any metric.
#pragma once

#include "context.hpp"
#include "routes/route_table.hpp"

namespace xbabel::babel {

class Inheritance {
public:
    Inheritance(Context& context, RouteTable& routes) : context_(context), routes_(routes) {}

    // Selects the route by the adopted next hop, if a neighbour has announced it. Other origins then need a
    // new seqno for `guard_time`.
    bool confirm_adoption(PairState& state, Duration guard_time);
    void guard_other_origins(PairState& state);
    void inherit_seqnos(PairState& state);
    void expire_sources(PairState& state);

private:
    void inherit_seqno(PairState& state, const RouterId& origin, Seqno seqno);

    Context& context_;
    RouteTable& routes_;
};

}  // namespace xbabel::babel
