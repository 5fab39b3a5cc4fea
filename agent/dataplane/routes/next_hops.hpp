// The next-hop table that routes point into, and the neighbours whose MACs fill it.
#pragma once

#include <map>
#include <set>

#include "routes/prefix_tables.hpp"

namespace xbabel::dataplane {

class NextHops {
public:
    NextHops(Maps& maps, PrefixTables& tables);

    // Takes a reference to the hop of a `forward` action or of one with links, unless the table is full.
    // `length` is as in XbHop.
    std::optional<std::uint32_t> acquire(const fib::Action& action, net::Family family, std::uint8_t length);
    bool has_multipath(net::Family family) const { return multipath_[layout_of(family)] > 0; }
    // Of the family's routes. Zero if none has an MTU of its own.
    std::uint32_t least_mtu(net::Family family) const;
    void release(std::uint32_t number);
    fib::Action action_of(std::uint32_t number) const;

    void set_neighbour(const NeighbourAddress& neighbour, const net::MacAddress& mac);
    void remove_neighbour(const NeighbourAddress& neighbour);
    void remove_neighbours(std::uint32_t ifindex);

    std::vector<NeighbourAddress> take_used();
    std::vector<NeighbourAddress> unresolved() const;
    MapUsage usage() const { return {"next_hops", hops_.size(), limit_}; }

private:
    struct Key {
        NeighbourAddress neighbour;  // on link, its address is the family's unspecified one
        std::uint32_t mtu = 0;
        bool is_host = false;
        std::uint8_t length = 0;
        std::vector<std::uint32_t> links;  // of a multipath route, which has no neighbour
        XbFamily mtu_family = XB_IPV4;     // of the routes, if they have an MTU

        bool is_on_link() const { return links.empty() && neighbour.address.is_unspecified(); }
        friend auto operator<=>(const Key&, const Key&) = default;
    };
    struct Counted {
        std::uint32_t number = 0;
        std::size_t references = 0;
    };
    struct Resolved {
        net::MacAddress mac{};
        // What a packet for the neighbour itself takes: its hop, and the link's table of hosts.
        struct Host {
            std::uint32_t hop;
            std::uint32_t table;
        };
        std::optional<Host> host;
    };

    std::optional<std::uint32_t> acquire(const Key& key);
    void retire(std::uint32_t number);
    std::optional<std::uint32_t> table_of_links(const Key& key);
    std::optional<std::uint32_t> acquire_hosts(const NeighbourAddress& link);
    void release_hosts(const NeighbourAddress& link);
    std::optional<Resolved::Host> add_host(const NeighbourAddress& neighbour);
    void write_mac(const NeighbourAddress& neighbour, const std::optional<net::MacAddress>& mac);

    Maps& maps_;
    PrefixTables& tables_;
    std::uint32_t limit_;
    Numbers low_numbers_;  // they fit a hop byte, and are kept for routes
    Numbers high_numbers_;
    std::map<Key, Counted> hops_;
    std::vector<std::map<Key, Counted>::iterator> by_number_;
    std::map<NeighbourAddress, Resolved> neighbours_;
    std::map<NeighbourAddress, Counted> host_tables_;  // keyed like an on-link hop
    std::array<std::size_t, XB_FAMILIES> multipath_{};
    std::array<std::multiset<std::uint32_t>, XB_FAMILIES> mtus_;
};

}  // namespace xbabel::dataplane
