// What uplinks are decided from, and what is decided.
#pragma once

#include <map>
#include <set>

#include "xbabel/fib/route.hpp"
#include "xbabel/uplink/settings.hpp"

namespace xbabel::uplink {

// A route to ::/0 or 0.0.0.0/0, of any origin but the uplinks themselves.
struct DefaultRoute {
    net::PrefixPair pair;
    fib::Attributes attributes;
    bool is_in_main = true;
};

struct Survey {
    // A multipath route appears once for each next hop.
    std::vector<DefaultRoute> defaults;
    // The prefixes that a DHCP client has left a route for. Those routes do not name the uplink.
    std::set<net::Prefix> leased;
    // Whether another router announces a default that is not its last resort. A family is left out while that
    // is not known, as when its routes are still those of the previous run.
    std::map<net::Family, bool> works_elsewhere;
    // The routes of earlier plans that the kernel would not take, and whether that is a fault to report.
    std::map<net::PrefixPair, bool> refused;
};

// An uplink that is kept only because none works adds one of these to its metric. Other routers tell by that
// that it does not work, and a mesh prefers one that answers again to one that does not.
inline constexpr std::uint16_t recovering_penalty = 20'000;
inline constexpr std::uint16_t failed_penalty = 30'000;
inline constexpr std::uint16_t withdrawn_penalty = 0xffff;

struct Offer {
    std::size_t uplink = 0;
    std::uint32_t ifindex = 0;
    std::uint8_t protocol = 0;
    std::uint16_t metric = 0;
    bool is_backup = false;  // it gives way to a learnt route with a lower metric

    friend bool operator==(const Offer&, const Offer&) = default;
};

struct Plan {
    std::map<net::PrefixPair, fib::Attributes> routes;  // each has a source
    std::map<net::PrefixPair, Offer> announced;
    // By interface, for the defaults that `redistribute` takes. One that is up has no entry.
    std::map<std::pair<std::uint32_t, net::Family>, std::uint16_t> penalties;

    friend bool operator==(const Plan&, const Plan&) = default;
};

}  // namespace xbabel::uplink
