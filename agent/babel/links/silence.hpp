// Tells a link which has fallen silent from one which merely loses packets.
//
// Two Hellos in a row must be missing, with no other packet since, and the link's known loss must be too
// small to explain that. A clean link is thus given up after 2.5 intervals, and a lossy one only when it is
// really gone.
#pragma once

#include "sending/outbox.hpp"

namespace xbabel::babel {

class SilenceDetector {
public:
    SilenceDetector(Context& context, Outbox& outbox) : context_(context), outbox_(outbox) {}

    void count_missed_hellos(Neighbour& neighbour);
    void probe(Neighbour& neighbour);
    void end_silence(Neighbour& neighbour) const;
    void note_recovery(Neighbour& neighbour) const;

private:
    Context& context_;
    Outbox& outbox_;
};

}  // namespace xbabel::babel
