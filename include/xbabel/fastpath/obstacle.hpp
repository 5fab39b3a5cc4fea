// Something that the kernel would do to a forwarded packet and the fast path would not.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "xbabel/net/address.hpp"

namespace xbabel::fastpath {

struct Obstacle {
    enum class Reason : std::uint8_t {
        firewall,  // the only one that bypass_firewall overrides
        policy_rule,
        ipsec,
        forwarding_off,
        sysctl,
        link_type,
        hook,         // no program could be attached
        unavailable,  // the programs could not be loaded, or one of the above could not be read
        self_check,   // the maps and the kernel disagree
        conntrack,    // something on the way out reads the packet's entry
    };
    static constexpr std::array<std::string_view, 10> reason_names = {
        "firewall",  "policy_rule", "ipsec",       "forwarding_off", "sysctl",
        "link_type", "hook",        "unavailable", "self_check",     "conntrack"};

    // How flow offload gets past it, from the cheapest way to the dearest.
    enum class WayPast : std::uint8_t {
        by_judgement,     // as far as the judgement of the ruleset allows
        by_permit,        // even if the ruleset would exempt plain packets
        by_kernel_route,  // by permits that hold the route which the kernel chose
        none,
    };

    Reason reason = Reason::unavailable;
    std::optional<net::Family> family;  // none for both
    std::string detail;                 // printable
    std::string remedy;
    std::string interface;  // outside text; empty for all
    bool outbound = false;  // concerns packets that leave by `interface`, not those that arrive on it
    WayPast way_past = WayPast::none;

    bool concerns(net::Family other) const { return family.value_or(other) == other; }

    friend bool operator==(const Obstacle&, const Obstacle&) = default;
};

constexpr std::string_view name_of(Obstacle::Reason reason) {
    return Obstacle::reason_names.at(static_cast<std::size_t>(reason));
}

}  // namespace xbabel::fastpath
