// Decides what an interface is told about one pair, and keeps the feasibility distance in step with it.
#pragma once

#include "routes/route_table.hpp"
#include "sending/outbox.hpp"

namespace xbabel::babel {

// What this router has to say of a pair, before any interface's policy.
struct Advertisement {
    RouterId origin{};
    Distance distance{{}, infinity};
};

Advertisement advertisement_of(const Context& context, const RouteTable& routes, const PairState& state);

// Added during a drain: worse than any real detour, with room left for the hops downstream.
inline constexpr Metric steering_penalty{0x4000};

// A difference in metric that the drift of ETX can make along a path.
inline constexpr int radio_noise = 384;

// Larger than the diameter of any network.
inline constexpr std::uint8_t initial_hop_count = 127;

class UpdateWriter {
public:
    UpdateWriter(Context& context, RouteTable& routes, Outbox& outbox)
        : context_(context), routes_(routes), outbox_(outbox) {}

    // RFC 8966 §3.8.1.1: an update or a retraction, whatever split horizon says.
    void write_reply(Interface& interface, const net::PrefixPair& pair);
    void write_triggered(Interface& interface, PairRow& row);
    void write_dumped(Interface& interface, PairRow& row, const DumpOptions& options);
    // Whether a dump, since the last call, has found a neighbour that may still route through this draining
    // router.
    bool take_still_in_use() { return std::exchange(still_in_use_, false); }

private:
    // False if there is no route, or policy keeps it from the interface.
    bool announce(Interface& interface, PairRow& row, bool with_receipt = false);
    void retract(Interface& interface, const net::PrefixPair& pair, bool with_receipt = false);
    void write(Interface& interface, const net::PrefixPair& pair, const Advertisement& advertisement,
               bool with_receipt);
    bool may_have_known(const Interface& interface, const PairRow& row) const;
    Duration interval_on(const Interface& interface) const;

    Context& context_;
    RouteTable& routes_;
    Outbox& outbox_;
    bool still_in_use_ = false;
};

}  // namespace xbabel::babel
