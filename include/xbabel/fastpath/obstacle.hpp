// Something that the kernel would do to a forwarded packet and the fast path would not.
#pragma once

#include <array>
#include <cerrno>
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
        doubt,        // the kernel may have dropped routes without an event
    };
    static constexpr std::array<std::string_view, 11> reason_names = {
        "firewall", "policy_rule", "ipsec",      "forwarding_off", "sysctl", "link_type",
        "hook",     "unavailable", "self_check", "conntrack",      "doubt"};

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

// `otherwise`, unless the error is one of resources.
inline std::string remedy_for(int error, std::string otherwise) {
    if (error == EMFILE) return "raise the limit on open files: LimitNOFILE, or `ulimit -Hn`";
    if (error == ENFILE) return "raise the sysctl fs.file-max";
    return error == ENOMEM || error == ENOBUFS ? "free some memory" : std::move(otherwise);
}

}  // namespace xbabel::fastpath
