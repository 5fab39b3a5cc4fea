// Neighbour acquisition (RFC 8966 §3.4): adds and drops neighbours, and keeps their costs up to date.
#pragma once

#include "greeter.hpp"
#include "sweeper.hpp"

namespace xbabel::babel {

class NeighbourTable {
public:
    NeighbourTable(Context& context, InterfaceTable& interfaces, Outbox& outbox, Greeter& greeter,
                   Sweeper& sweeper)
        : context_(context), interfaces_(interfaces), outbox_(outbox), greeter_(greeter), sweeper_(sweeper) {}

    // The sender of an accepted packet, or null at the limit.
    Neighbour* find_or_add(Interface& interface, const net::Address& address);
    // Takes the previous run's word for a neighbour until it can be measured again.
    void presume(Interface& interface, const SavedNeighbour& saved);
    void remove_all(Interface& interface);

    void on_hello(Neighbour& neighbour, const wire::Hello& hello, bool by_multicast);
    void on_ihu(Neighbour& neighbour, const wire::Ihu& ihu) const;
    void on_ack(Neighbour& neighbour) const;
    // After anything that the cost depends on has changed.
    void update_cost(Neighbour& neighbour);

    void advance();
    Time next_deadline() const;

private:
    Neighbour* add(Interface& interface, const net::Address& address);
    void retire(Neighbour& neighbour);
    // False when the neighbour is to be dropped.
    bool run_timers(Neighbour& neighbour);
    void schedule_probe(Neighbour& neighbour) const;
    void set_cost(Neighbour& neighbour, Metric cost);
    void watch_for_one_way(Neighbour& neighbour) const;

    Context& context_;
    InterfaceTable& interfaces_;
    Outbox& outbox_;
    Greeter& greeter_;
    Sweeper& sweeper_;
};

}  // namespace xbabel::babel
