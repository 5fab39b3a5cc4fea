// The parts of a router, wired together. Each uses only those declared before it.
#pragma once

#include "receiver.hpp"

namespace xbabel::babel {

class Router::Engine {
public:
    Engine(Startup& startup, Time now);

    void reconfigure(const Settings& settings);
    void set_interface(const Link& link, const InterfaceSettings& settings);
    void remove_interface(std::uint32_t ifindex);
    void advance();
    Time next_deadline() const;
    SavedState saved_state() const;

    Context context;
    InterfaceTable interfaces;
    RouteTable routes{context};
    Outbox outbox{context};
    Announcer announcer{context, interfaces, routes, outbox};
    RequestTable requests{context, interfaces, routes, announcer};
    Selector selector{context, interfaces, routes, announcer, requests};
    Relearning relearning{context, interfaces, routes, announcer, selector};
    Sweeper sweeper{context, routes, announcer, selector, relearning};
    OwnSeqno own_seqno;
    Acquisition acquisition{context, routes, announcer, requests, selector, own_seqno};
    Greeter greeter{context, interfaces, outbox, announcer};
    NeighbourTable neighbours{context, interfaces, outbox, greeter, sweeper};
    Departure departure{context, interfaces, outbox, announcer};
    Receiver receiver{context, interfaces, outbox, announcer, neighbours, acquisition, sweeper, departure};

private:
    void add_interface(const Link& link, const InterfaceSettings& settings);
    void change_interface(Interface& interface, const Link& link, const InterfaceSettings& settings);
    void start();

    // Interfaces that are down, or not yet up: their Hello seqnos carry on when they return.
    std::vector<SavedInterface> dormant_;
    bool had_state_;
    bool started_ = false;
};

}  // namespace xbabel::babel
