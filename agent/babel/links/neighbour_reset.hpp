// Makes a neighbour forget what an earlier run announced, where this run does not know what that was.
//
// Otherwise the neighbour would keep sending packets this way, and could announce the old routes back, which
// makes a loop. So a neighbour that is first heard soon after the start, and that the saved state does not
// vouch for, is sent a wildcard retraction until it acknowledges. The link comes up only then.
#pragma once

#include "sending/outbox.hpp"

namespace xbabel::babel {

class NeighbourReset {
public:
    NeighbourReset(Context& context, Outbox& outbox) : context_(context), outbox_(outbox) {}

    // Does nothing once all that an earlier run announced has expired.
    void begin(Neighbour& neighbour);
    // Tries again, or gives up on a neighbour that does not answer.
    void retry(Neighbour& neighbour);
    // True if the acknowledgment ends the reset.
    static bool on_ack(Neighbour& neighbour, std::uint16_t opaque);

private:
    void send(Neighbour& neighbour);

    Context& context_;
    Outbox& outbox_;
};

}  // namespace xbabel::babel
