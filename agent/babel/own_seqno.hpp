// This router's seqno (RFC 8966 §3.2.2), and its recovery when the network remembers a newer one. Without
// that, a router that returns with its router-id but not its state is ignored until the sources expire.
#pragma once

#include "announcer.hpp"

namespace xbabel::babel {

class OwnSeqno {
public:
    // `is_a_guess`: the router-id may have been used before, and no seqno was saved for it.
    OwnSeqno(Context& context, Announcer& announcer, bool is_a_guess)
        : context_(context), announcer_(announcer), is_a_guess_(is_a_guess) {}

    // For a seqno request that names this router and a seqno that it has not reached.
    void on_request(Seqno wanted);
    // For an update that carries this router's id.
    void on_echo(Seqno seqno);

    // babeld neither sends nor forwards a request for a seqno that is far ahead. So a guess that nobody has
    // corrected is followed, once it has had time to spread, by one that is newer than all that it was not.
    void advance(const InterfaceTable& interfaces);
    Time next_deadline() const { return second_guess_; }

private:
    void jump_to(Seqno seqno, std::string_view reason);

    Context& context_;
    Announcer& announcer_;
    bool is_a_guess_;
    Time second_guess_ = never;
    std::optional<Time> first_far_request_;
};

}  // namespace xbabel::babel
