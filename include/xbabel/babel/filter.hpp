// Evaluates filter chains.
#pragma once

#include <string_view>

#include "xbabel/babel/settings.hpp"

namespace xbabel::babel {

// What is known of a route. A selector on something that is absent does not match.
struct FilterSubject {
    net::PrefixPair pair;
    std::string_view interface;
    std::optional<net::Address> neighbour;
    std::optional<RouterId> router_id;
    std::optional<std::uint8_t> protocol;  // of a kernel route
    bool local = false;                    // an address of this machine
    bool needs_naming = false;             // only a rule that names its protocol matches, as for "boot"
    bool is_nominal_interface = false;     // no packet leaves by `interface`, and no glob matches it
};

bool matches(const FilterRule& rule, const FilterSubject& subject);

struct Redistribution {
    net::PrefixPair pair;  // with the rule's source prefix, if it sets one
    std::uint16_t metric = 0;
    std::size_t rule = 0;  // its position in the file
    Yield yield = Yield::automatic;
};

// What the `redistribute` chain announces for a kernel route or a local address, if anything.
std::optional<Redistribution> redistribute(const FilterChain& chain, const FilterSubject& subject);

// False for what no Babel router accepts: multicast, link-local, loopback and unspecified addresses.
bool is_routable(const net::PrefixPair& pair);

}  // namespace xbabel::babel
