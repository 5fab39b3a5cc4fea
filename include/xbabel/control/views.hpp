// Plain copies of the agent's state, as the CLI and the metrics show it. Text in them is printable.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "xbabel/metrics/report.hpp"
#include "xbabel/net/prefix.hpp"
#include "xbabel/net/tuple.hpp"

namespace xbabel::control {

// Why some traffic is not accelerated, and what would change that.
struct ObstacleView {
    std::string reason;     // a stable word, such as "firewall"
    std::string interface;  // empty for the whole machine
    std::string detail;
    std::string remedy;
};

struct InterfaceRow {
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

struct NeighbourRow {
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

struct TargetView {
    net::Address address;
    std::optional<double> loss;  // from 0 to 1
    std::optional<double> rtt;   // seconds
};

// One address family of one uplink.
struct UplinkRow {
    std::string interface;
    net::Family family = net::Family::ipv6;
    std::string state;  // up, recovering, failed or down
    std::string detail;
    bool in_service = false;
    bool is_default = false;
    std::optional<net::Address> via;
    std::vector<net::Prefix> sources;
    std::optional<net::Address> probes_from;
    std::vector<TargetView> targets;
    std::uint64_t rounds = 0;
    std::uint64_t failures = 0;
    std::optional<double> returns_in;  // seconds
};

// An entry of Babel's route table. Routes that this router originates have no neighbour.
struct RouteRow {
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

struct SourceRow {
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
struct FibRow {
    net::PrefixPair pair;
    ActionView action;
    std::uint32_t table = 254;
};

// One direction of a connection that flow offload forwards.
struct FlowRow {
    net::Tuple arriving;
    net::Tuple leaving;
    std::string ingress;
    std::string egress;
    std::uint32_t mark = 0;
    std::uint64_t packets = 0;
    std::uint64_t bytes = 0;
};

struct Candidate {
    net::PrefixPair pair;
    std::string origin;  // local, kernel, static, uplink or babel
    std::uint32_t metric = 0;
    ActionView action;
    std::uint32_t table = 254;
    std::string why;  // its table was not the one to answer; empty if it was
};

struct LookupQuery {
    net::Address dst;
    std::optional<net::Address> src;
    bool multicast_rpf = false;
    std::optional<std::uint32_t> table;  // the only one to look in, whatever the policy rules say
    std::string iif;                     // empty if it is not known
    std::uint32_t mark = 0;
};

struct LookupView {
    std::vector<Candidate> candidates;  // the winner first
    std::string path;                   // fast, kernel or none
    std::string path_reason;
    std::optional<std::uint32_t> rule;  // the priority of the one that decides
    std::string tier;                   // index, helper, permit or stack; empty without a route
};

struct InactiveRoute {
    net::PrefixPair pair;
    std::string state;  // unresolved or loop
};

// An interface whose packets of one family the kernel does not forward.
struct NotRelayed {
    std::string interface;
    net::Family family = net::Family::ipv6;
};

struct PodNetworkView {
    std::vector<net::Prefix> pod_cidrs;
    std::vector<std::string> problems;
};

struct StatusView {
    std::string state;  // starting, running or stopping
    std::string router_id;
    std::uint16_t seqno = 0;
    double uptime = 0;
    std::string reload_error;           // of the last reload
    std::vector<std::string> warnings;  // whole sentences on what the operator should look at
    std::uint64_t selected_routes = 0;
    std::uint64_t originated_routes = 0;
    std::vector<InactiveRoute> inactive_static_routes;  // the first of them
    std::vector<NotRelayed> not_relayed;
    std::vector<UplinkRow> uplinks;
    std::string fast_path;  // active, partial or off
    std::string flow_offload = "off";
    bool is_settled = true;  // no program is waiting to be attached or removed
    std::vector<ObstacleView> obstacles;
    std::uint64_t forwarded_packets = 0;
    metrics::Report metrics;
    std::string not_ready;  // why; empty when it is ready
    std::optional<PodNetworkView> kubernetes;
};

}  // namespace xbabel::control
