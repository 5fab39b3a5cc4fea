// This router's seqno (RFC 8966 §3.2.2), and its recovery when the network remembers a newer one. Without
// that, a router that returns with its router-id but not its state is ignored until the sources expire.
#pragma once

#include "announcer.hpp"

namespace xbabel::babel {

class OwnSeqno {
public:
    // `is_a_guess`: the router-id may have been used before, and no seqno was saved for it.
    OwnSeqno(Context& context, InterfaceTable& interfaces, RouteTable& routes, Announcer& announcer,
             bool is_a_guess)
        : context_(context),
          interfaces_(interfaces),
          routes_(routes),
          announcer_(announcer),
          next_test_(is_a_guess ? context.now : never) {}

    // For a seqno request that names this router and a seqno that it has not reached.
    void on_request(Seqno wanted);
    // For an update that carries this router's id.
    void on_echo(Seqno seqno);
    void on_retraction(const Neighbour& neighbour, const net::PrefixPair& pair);
    void note_local(const net::PrefixPair& pair);

    // babeld says nothing about a seqno that is far behind, so each new neighbour is asked for one local
    // route.
    void advance();
    Time next_deadline() const { return next_test_; }

private:
    void jump_to(Seqno seqno);
    bool has_sample() const;

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    Announcer& announcer_;
    std::optional<Time> first_far_request_;
    Time next_test_;
    std::optional<net::PrefixPair> sample_;
    std::set<NeighbourKey> tested_;
};

}  // namespace xbabel::babel
