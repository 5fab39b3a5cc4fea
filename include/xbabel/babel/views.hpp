// Copies of the protocol's tables, for people and for metrics. A metric or cost of 65535 is infinite.
#pragma once

#include "xbabel/babel/settings.hpp"

namespace xbabel::babel {

// What the system knows of an interface.
struct SystemLink {
    std::uint32_t ifindex = 0;
    std::string name;
    std::uint32_t mtu = 1500;
    net::Address link_local;
    std::optional<net::Address> ipv4;
    // Whether packets that arrive here are forwarded. If not, only this router's own routes are announced
    // here.
    bool forwards_ipv6 = true;
    bool forwards_ipv4 = true;

    bool forwards(net::Family family) const {
        return family == net::Family::ipv6 ? forwards_ipv6 : forwards_ipv4;
    }

    friend bool operator==(const SystemLink&, const SystemLink&) = default;
};

struct InterfaceView {
    SystemLink link;
    InterfaceSettings settings;  // keys have their id and algorithm, but no secret
    std::size_t neighbours = 0;
};

struct NeighbourKey {
    std::uint32_t ifindex = 0;
    net::Address address;

    friend auto operator<=>(const NeighbourKey&, const NeighbourKey&) = default;
};

struct NeighbourView {
    NeighbourKey key;
    std::string interface;
    std::uint16_t reach = 0;  // the last 16 multicast Hellos, the newest in the top bit
    std::uint16_t unicast_reach = 0;
    std::uint16_t rxcost = 0;
    std::uint16_t txcost = 0;
    std::uint16_t cost = 0;
    std::optional<Duration> rtt;
    std::uint16_t rtt_cost = 0;
    bool authenticated = false;
    std::size_t routes = 0;
};

struct RouteView {
    NeighbourKey neighbour;
    std::string interface;
    net::Address next_hop;
    RouterId router_id{};
    std::uint16_t seqno = 0;
    std::uint16_t metric = 0;
    std::uint16_t advertised_metric = 0;
    bool feasible = false;
    bool selected = false;
    Time expires;
};

struct LocalRoute {
    std::uint16_t metric = 0;
    std::uint32_t ifindex = 0;  // of the kernel route that is redistributed; 0 for none
    std::uint8_t protocol = 0;  // likewise
    // The kernel would prefer a Babel route to this one. It gives way to any that has a lower metric, and is
    // announced only while it is in use.
    bool is_backup = false;
    std::uint16_t yields_below = 0;  // takes the place of `metric` in that comparison, unless it is 0

    std::uint16_t backup_limit() const { return yields_below != 0 ? yields_below : metric; }

    friend auto operator<=>(const LocalRoute&, const LocalRoute&) = default;
};

// An entry of the source table: a feasibility distance.
struct SourceView {
    RouterId router_id{};
    std::uint16_t seqno = 0;
    std::uint16_t metric = 0;
    Time expires;
};

// All that the route, local route and source tables hold for one pair.
struct PairView {
    net::PrefixPair pair;
    std::vector<RouteView> routes;
    std::optional<LocalRoute> local;
    std::vector<SourceView> sources;
    bool held = false;     // installed as unreachable
    bool adopted = false;  // forwarded as the last run left it, and not confirmed yet
};

}  // namespace xbabel::babel
