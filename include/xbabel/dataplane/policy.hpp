// The policy rules of one family, in the form that the programs walk.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::dataplane {

inline constexpr std::uint32_t main_table = 254;
inline constexpr std::size_t most_rules = 63;
// The index can follow suppress_prefixlength up to this length.
inline constexpr unsigned longest_suppressed = 8;

struct Rule {
    enum class Action : std::uint8_t {
        look_up,
        go_to,
        reject,
        helper,  // bpf_fib_lookup decides
        stack,
    };

    Action action = Action::look_up;
    std::uint32_t table = main_table;
    std::size_t target = 0;  // the position of a later rule
    std::optional<unsigned> suppress_length;
    std::uint32_t helper_mtu = 0;  // the stack gets larger packets; zero for no limit
    // For IPv4, whose source-specific routes Linux has in tables of their own.
    bool has_source_tables = false;
    bool plain_routes_only = false;

    std::optional<net::Prefix> dst;
    std::optional<net::Prefix> src;
    std::uint32_t iif = 0;  // zero for any
    std::uint32_t mark = 0;
    std::uint32_t mark_mask = 0;
    bool inverted = false;

    bool matches_all() const { return !dst && !src && iif == 0 && mark_mask == 0 && !inverted; }

    friend bool operator==(const Rule&, const Rule&) = default;
};

// For which packets bpf_fib_lookup answers as the stack would.
enum class HelperUse : std::uint8_t { always, without_hash, without_flow_label, never };

struct Policy {
    std::vector<Rule> rules = {Rule()};  // at most most_rules
    HelperUse helper = HelperUse::always;
    bool helper_needs_table = false;  // it would ignore a rule's suppress_prefixlength
    bool uses_marks = false;
    bool checks_all_sources = false;  // the route back can make Linux drop or classify a packet

    friend bool operator==(const Policy&, const Policy&) = default;
};

// What the mirrored tables hold, as far as it bears on the policy.
struct RouteTraits {
    bool multipath = false;
    bool opaque = false;           // a route has or may hide something that the helper would ignore
    bool local_elsewhere = false;  // a table other than main has a route to this machine
    std::uint32_t least_mtu = 0;   // zero if no route has one

    friend bool operator==(const RouteTraits&, const RouteTraits&) = default;
};

}  // namespace xbabel::dataplane
