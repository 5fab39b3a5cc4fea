// Plain copies of the agent's state, as the CLI and the metrics show it. Text in them is printable.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::control {

using Counts = std::map<std::string, std::uint64_t>;

// Why some traffic is not accelerated, and what would change that.
struct Obstacle {
    std::string reason;     // a stable word, such as "firewall"
    std::string interface;  // empty for the whole machine
    std::string detail;
    std::string remedy;

    friend bool operator==(const Obstacle&, const Obstacle&) = default;
};

struct InterfaceView {
    std::string name;
    std::uint32_t ifindex = 0;
    bool up = false;
    bool babel = false;
    std::string type;
    std::uint32_t mtu = 0;
    std::optional<net::Address> link_local;
    std::optional<net::Address> ipv4;
    std::size_t neighbours = 0;
    bool authenticated = false;
    std::string hook;  // xdp, tc or off
    std::string hook_reason;
    std::string urpf;
    std::uint64_t forwarded_packets = 0;
    std::uint64_t forwarded_bytes = 0;
};

struct NeighbourView {
    net::Address address;
    std::string interface;
    std::uint16_t reach = 0;  // multicast Hellos heard, the latest in the highest bit
    std::uint16_t unicast_reach = 0;
    std::uint16_t rxcost = 0;
    std::uint16_t txcost = 0;
    std::uint16_t rtt_cost = 0;
    std::uint16_t cost = 0;
    std::optional<double> rtt;  // seconds
    bool authenticated = false;
    std::size_t routes = 0;
};

// An entry of Babel's route table. Routes that this router originates have no neighbour.
struct RouteView {
    net::PrefixPair pair;
    std::string router_id;
    std::uint16_t seqno = 0;
    std::uint16_t metric = 0;
    std::uint16_t advertised_metric = 0;
    std::optional<net::Address> neighbour;
    std::optional<net::Address> via;
    std::string interface;
    bool selected = false;
    bool feasible = true;
};

struct SourceView {
    net::PrefixPair pair;
    std::string router_id;
    std::uint16_t seqno = 0;
    std::uint16_t metric = 0;
};

struct ActionView {
    std::string kind;  // none, forward, local, reject or kernel
    std::optional<net::Address> via;
    std::string interface;
};

// An entry of the disambiguated FIB.
struct FibView {
    net::PrefixPair pair;
    ActionView action;
};

struct Candidate {
    net::PrefixPair pair;
    std::string origin;  // local, kernel, static or babel
    std::uint32_t metric = 0;
    ActionView action;
};

struct LookupQuery {
    net::Address dst;
    std::optional<net::Address> src;
    bool multicast_rpf = false;
};

struct LookupView {
    std::vector<Candidate> candidates;  // the winner first
    std::string path;                   // fast, kernel or none
    std::string path_reason;
};

struct MapUse {
    std::string map;
    std::uint64_t used = 0;
    std::uint64_t limit = 0;
};

struct RouteCount {
    net::Family family = net::Family::ipv6;
    bool source_specific = false;
    std::string kind;  // learnt, selected, held or local
    std::uint64_t count = 0;
};

struct InactiveRoute {
    net::PrefixPair pair;
    std::string state;  // unresolved or loop
};

// Totals since the agent started, each by its reason or type.
struct Counters {
    Counts messages_received;
    Counts messages_sent;
    Counts rejected_packets;
    Counts limit_refusals;
    Counts to_kernel;
    Counts dropped;
    Counts socket_drops;
    Counts repairs;
    Counts reloads;
    std::uint64_t forwarded_packets = 0;
    std::uint64_t redirect_failures = 0;
    std::uint64_t route_changes = 0;
    std::uint64_t refused_routes = 0;
    std::uint64_t send_failures = 0;
    std::uint64_t accepted_unauthenticated = 0;
};

struct StatusView {
    std::string state;  // starting, running or stopping
    std::string router_id;
    std::uint16_t seqno = 0;
    double uptime = 0;
    std::string reload_error;  // of the last reload
    std::vector<RouteCount> routes;
    Counts fib_routes;                                  // by origin
    Counts static_routes;                               // by state
    std::vector<InactiveRoute> inactive_static_routes;  // the first of them
    std::string fast_path;                              // active, partial or off
    std::vector<Obstacle> obstacles;
    std::vector<std::string> obstacle_reasons;  // all that there can be
    std::vector<MapUse> maps;
    Counters counters;
};

}  // namespace xbabel::control
