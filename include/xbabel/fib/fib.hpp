// One routing table: merges the routes of all origins, and disambiguates them destination first (RFC 9079
// §4).
#pragma once

#include <array>
#include <deque>
#include <map>
#include <vector>

#include "xbabel/fib/route.hpp"
#include "xbabel/net/prefix_map.hpp"

namespace xbabel::fib {

class Fib {
public:
    // A destination without a plain route inherits the sources of shorter ones. Where those have more than
    // this, destination() leaves them to the kernel, so that the copies stay in proportion to the routes.
    static constexpr std::size_t max_inherited = 64;

    // A pair has at most one route of each origin. A local route has no source, and an uplink's has one.
    void set(const Route& route);
    void erase(const net::PrefixPair& pair, Origin origin);

    // Reports the destination as changed.
    void touch(const net::Prefix& dst) { mark(dst, destinations_[dst]); }

    // Destinations whose answer may have changed, each once, oldest first.
    std::vector<net::Prefix> take_changes(std::size_t most = SIZE_MAX);
    bool has_changes() const { return !changes_.empty(); }

    Destination destination(const net::Prefix& dst) const;
    // The winner of the longest plain route that covers `dst`, or null.
    const Attributes* plain_route_for(const net::Prefix& dst) const;
    // The destination's own winners, and all those that it inherits, which keep their own
    // pair. The local table is left out.
    std::vector<Route> completion(const net::Prefix& dst) const;
    // Every route to exactly `dst`: longest source first and, within a pair, the winner first.
    std::vector<Route> routes_to(const net::Prefix& dst) const;
    // Every route whose destination contains `dst`, whatever its source, in order of preference.
    std::vector<Route> routes_covering(const net::Address& dst) const;

    // The routes that match a packet: the winner, then those that it beat.
    std::vector<Route> explain(const net::Address& dst, const net::Address& src) const;
    // As explain(), towards a multicast sender. draft-ietf-rtgwg-dst-src-routing-00 §3.3 ignores dst/src
    // routes.
    std::vector<Route> explain_multicast_rpf(const net::Address& sender) const;

    // One page of destinations in sorted order. The last of a page is the cursor of the next.
    std::vector<net::Prefix> destinations_after(const std::optional<net::Prefix>& cursor,
                                                std::size_t most) const;
    std::size_t route_count(net::Family family, Origin origin) const {
        return counts_[static_cast<std::size_t>(family)][static_cast<std::size_t>(origin)];
    }

private:
    static constexpr std::size_t origin_count = 5;
    // No pair has both a local route and an uplink's, so they share a place.
    using Candidates = std::array<AttributePool::Id, origin_count - 1>;
    static std::size_t place_of(Origin origin) {
        if (origin == Origin::uplink) return 0;
        return static_cast<std::size_t>(origin == Origin::babel ? Origin::uplink : origin);
    }

    // What is known of one destination. Without routes, it stays until its change has been taken.
    struct DestinationState {
        AttributePool::Id only_plain : 29 = AttributePool::none;
        bool is_contested : 1 = false;  // it has several plain routes, which are in `contested_` instead
        bool has_specific : 1 = false;
        bool changed : 1 = false;
    };
    struct Choice {
        net::Prefix dst;
        const Attributes* attributes;
    };

    static bool is_empty(const Candidates& candidates) { return candidates == Candidates{}; }
    static bool is_empty(const DestinationState& state) {
        return state.only_plain == AttributePool::none && !state.is_contested && !state.has_specific;
    }
    Candidates plain_of(const net::Prefix& dst, const DestinationState& state) const;
    Candidates candidates_of(const net::PrefixPair& pair, const DestinationState& state) const;
    void store(const net::PrefixPair& pair, const Candidates& candidates, DestinationState& state);
    const Attributes* winner(const Candidates& candidates) const;
    void append_routes(const net::PrefixPair& pair, const Candidates& candidates,
                       std::vector<Route>& routes) const;
    bool has_specific(const net::Prefix& dst) const;
    std::map<net::Prefix, Choice> complete(const net::Prefix& dst, bool inherits = true) const;
    bool inherits_too_much(const net::Prefix& dst) const;

    void note_change(const net::PrefixPair& pair, Origin origin, DestinationState& state);
    void mark(const net::Prefix& dst, DestinationState& state);
    void mark_heirs(const net::Prefix& dst);
    bool has_plain_between(const net::Prefix& outer, const net::Prefix& inner) const;

    AttributePool attributes_;
    net::PrefixMap<DestinationState> destinations_;
    absl::btree_map<net::Prefix, Candidates> contested_;
    absl::btree_map<net::PrefixPair, Candidates> specific_;
    // These inherit their other sources from shorter destinations.
    net::PrefixMap<bool> without_plain_route_;
    // The prefixes of the kernel's local table, which win over every route within them.
    net::PrefixMap<bool> local_networks_;
    std::deque<net::Prefix> changes_;
    std::set<net::Prefix> bequeathing_;  // changed, and their heirs are yet to be marked
    std::array<std::array<std::size_t, origin_count>, 2> counts_{};
};

}  // namespace xbabel::fib
