// Raises this router's seqno on request (RFC 8966 §3.8.1.2), and finds it again when it was lost.
//
// A router that returns with its router-id but without its state guesses a seqno at random. Half of the time
// the network remembers a newer one, and ignores the router for minutes. There are three ways out:
// - Requests keep asking for a seqno far ahead, and the router jumps to it.
// - A neighbour announces the router's old route back (an echo), and the router takes its seqno.
// - Neither happens beside babeld. So after a few Hello intervals the router guesses a second time, half of
// the
//   range further on. If the first guess was too old, the second is new enough.
#pragma once

#include "sending/update_scheduler.hpp"

namespace xbabel::babel {

class SeqnoRecovery {
public:
    // `is_a_guess`: the router-id may have been used before, and no seqno was saved for it.
    SeqnoRecovery(Context& context, const RouteTable& routes, UpdateScheduler& updates, bool is_a_guess)
        : context_(context), routes_(routes), updates_(updates), is_a_guess_(is_a_guess) {}

    // For a seqno request that names this router and a seqno that it has not reached.
    void on_request(Seqno wanted);
    // For an update that carries this router's id.
    void on_echo(Seqno seqno);

    // Makes the second guess when it is due.
    void advance(const InterfaceTable& interfaces);
    Time next_deadline() const { return second_guess_; }

private:
    void jump_to(Seqno seqno, std::string_view reason);

    Context& context_;
    const RouteTable& routes_;
    UpdateScheduler& updates_;
    bool is_a_guess_;
    Time second_guess_ = never;
    std::optional<Time> first_far_request_;
};

}  // namespace xbabel::babel
