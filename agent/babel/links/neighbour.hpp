// An entry of the neighbour table (RFC 8966 §3.2.4), and the next hops that routes learn from it.
#pragma once

#include <memory>

#include "links/hello_history.hpp"
#include "links/hop.hpp"
#include "links/link_record.hpp"
#include "links/round_trip.hpp"
#include "xbabel/babel/views.hpp"

namespace xbabel::babel {

class Interface;

struct Neighbour : std::enable_shared_from_this<Neighbour> {
    Neighbour(Interface& on, const net::Address& address);

    HopRef hop_to(const net::Address& address);
    // Invalidates all of its routes in constant time. Each is removed when it is next looked at.
    void void_routes() { ++epoch; }

    bool sends_hellos() const { return multicast.is_alive() || unicast.is_alive(); }
    // Whether it can be expected to answer.
    bool is_listening() const { return heard && rxcost.is_finite() && !one_way && !is_being_reset(); }
    // See NeighbourReset. Meanwhile the link is not used.
    bool is_being_reset() const { return reset.tries_left > 0; }
    // Whether what is sent to it or by it is known to get lost.
    bool is_lossy() const {
        return multicast.has_losses() || record.lost() > 1 || txcost.value > 2 * lowest_txcost.value;
    }
    // Whether IHUs at their usual pace could be too few or too late.
    bool is_marginal() const;
    // Whether its link is so bad that even one on probation is a better bet.
    bool is_failing() const;
    // RFC 8966 §3.4.3 and appendix A.2.
    Metric measure_rxcost(Time now) const;
    Metric measure_cost() const;
    // The rxcost by the long record alone.
    Metric lasting_rxcost() const;
    SavedNeighbour saved_form() const;

    NeighbourKey key;
    Interface* interface;     // null once the neighbour has gone
    std::uint32_t epoch = 0;  // how often its routes have been voided
    std::size_t routes = 0;
    std::size_t selected_routes = 0;
    // A hash of its interface's name and its address, never zero. A pair remembers by it whose route has
    // failed.
    std::uint16_t tag;

    HelloHistory multicast;
    HelloHistory unicast;
    LinkRecord record;
    RoundTrip round_trip;
    Seqno hello_seqno;  // of the last unicast Hello sent to it
    Metric rxcost = infinity;
    Metric txcost = infinity;
    Metric cost = infinity;
    Metric lowest_txcost = infinity;
    Time txcost_expires = never;

    Time expires = never;                   // unless a scheduled Hello arrives first
    std::optional<Metric> presumed_rxcost;  // the previous run's, until a Hello arrives
    bool heard = false;                     // in this run
    bool hears_multicast = false;           // judging by how its own Hellos arrive

    int ihus_owed = 0;
    Metric told_rxcost = infinity;  // in the last IHU
    bool request_owed = false;
    Time introduced = long_ago;

    // When Hellos go missing, Acknowledgment Requests (probes) tell a lossy link from a dead one. These count
    // from the last packet of any kind.
    struct Silence {
        int hellos = 0;
        int probes = 0;
        Time next_probe = never;
        bool proven = false;  // loss does not explain it
    };
    Silence silence;

    struct Reset {
        int tries_left = 0;
        std::uint16_t opaque = 0;
        Time next = never;
    };
    Reset reset;
    SavedNeighbour saved;  // as last given to the owner

    Time one_way_deadline = never;
    bool one_way = false;

private:
    std::array<HopRef::Memo, 2> last_hops_;  // by family
};

inline bool Hop::is_void() const { return epoch != neighbour->epoch; }

}  // namespace xbabel::babel
