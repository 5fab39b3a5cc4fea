// The router under test, in a network namespace of its own that leads nowhere:
//
//     sender ==veth== ingress [router] egress ==veth== sink
#pragma once

#include "workload.hpp"
#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/fib/fib.hpp"

namespace xbabel::bench {

enum Interface : std::uint8_t { sender = 10, ingress, egress, sink };

constexpr net::MacAddress mac_of(Interface interface) { return {2, 0, 0, 0, 0, interface}; }
constexpr net::MacAddress gateway_mac(std::uint8_t number) { return {2, 0xbb, 0, 0, 0, number}; }

// Moves this process into the namespace, and makes the links.
void enter_router_network();
// Gives the kernel the routes. IPv4 gets a policy rule and a table for each source prefix.
void install_in_kernel(const Workload& workload);

// The `index`th route of a table. Routes take turns among four gateways.
fib::Route route_for(const net::PrefixPair& pair, std::size_t index);

// A FIB and a data plane that know the router's links, addresses and neighbours.
class Forwarder {
public:
    explicit Forwarder(const dataplane::Options& options = {});

    void set(const fib::Route& route);
    void set_all(const std::vector<net::PrefixPair>& routes);
    // With the rules and the tables that install_in_kernel() gives the kernel.
    void install(const Workload& workload);

    dataplane::Dataplane plane;
    fib::Fib fib;
};

}  // namespace xbabel::bench
