// The parts of a router, wired together. Each uses only those declared before it.
#pragma once

#include "lifecycle/succession.hpp"
#include "receiver.hpp"

namespace xbabel::babel {

class Router::Engine {
public:
    Engine(Startup& startup, Time now);

    void reconfigure(const Settings& settings);
    void set_interface(const SystemLink& link, const InterfaceSettings& settings);
    void remove_interface(std::uint32_t ifindex);
    void set_capabilities(const Capabilities& capabilities);
    void receive(const Datagram& datagram);
    void advance();
    Time next_deadline() const;

    Context context;
    InterfaceTable interfaces;
    RouteTable routes{context};
    Outbox outbox{context};
    UpdateScheduler updates{context, interfaces, routes, outbox};
    RequestTable requests{context, interfaces, routes, updates};
    Selector selector{context, interfaces, routes, updates, requests};
    Adoption adoption{context, interfaces, routes, updates, selector};
    TableScanner scanner{context, routes, updates, selector, adoption};
    SeqnoRecovery recovery;
    IdClash id_clash{context, interfaces, routes, updates};
    Acquisition acquisition{context, routes, updates, requests, selector, recovery, id_clash};
    HelloSender hellos{context, interfaces, routes, outbox, updates};
    NeighbourTable neighbours{context, interfaces, routes, outbox, hellos, scanner};
    Shutdown shutdown{context, interfaces, neighbours, routes, requests, outbox, updates};
    Receiver receiver{context, interfaces, outbox, updates, neighbours, acquisition, scanner, shutdown};
    Succession succession;
    TableSizes reported_sizes;  // what Router::sizes() last gathered from the tables

private:
    void add_interface(const SystemLink& link, const InterfaceSettings& settings);
    void change_interface(Interface& interface, const SystemLink& link, const InterfaceSettings& settings);
    void retract_hidden();
    void start();
    void check_invariants();

    std::size_t unchecked_turns_ = 0;
};

}  // namespace xbabel::babel
