// The kernel's policy rules, as far as they bear on a packet that arrives on a link.
#pragma once

#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::kernel {

struct PolicyRule {
    enum class Action : std::uint8_t { look_up, go_to, reject, nothing };
    // What it tests or does beyond the fields below, from the mildest to the worst.
    enum class Extra : std::uint8_t {
        none,
        header,  // the type of service or the flow label
        ports,   // or the protocol
        group,   // suppress_ifgroup
        unknown,
    };
    static constexpr std::uint32_t absent_link = UINT32_MAX;

    std::uint32_t priority = 0;
    Action action = Action::look_up;
    std::uint32_t table = 0;
    std::uint32_t target = 0;  // the priority to go to
    std::optional<std::uint32_t> suppress_length;

    std::optional<net::Prefix> dst;
    std::optional<net::Prefix> src;
    std::uint32_t iif = 0;  // zero for any
    std::uint32_t mark = 0;
    std::uint32_t mark_mask = 0;
    bool inverted = false;
    // A selector that no such packet meets, unless it comes from a VRF: `oif`, `l3mdev`, or a user other than
    // root.
    bool misses_all = false;
    Extra extra = Extra::none;

    // Linux has IPv4 source-specific routes in tables of their own, behind xbabel's rules. Those rules are
    // given as one, which looks up the table that the routes belong to. All other rules see its plain routes.
    bool has_source_tables = false;
    bool is_own = false;

    bool hides_source_routes() const { return has_source_tables && !is_own; }
    bool has_selector() const {
        return dst || src || iif != 0 || mark_mask != 0 || inverted || misses_all || extra != Extra::none;
    }

    friend bool operator==(const PolicyRule&, const PolicyRule&) = default;
};

// In the kernel's order. A kernel without policy routing looks up the main table. Throws std::system_error.
std::vector<PolicyRule> read_policy_rules(net::Family family);

}  // namespace xbabel::kernel
