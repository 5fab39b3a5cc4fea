// The protocol's counters. The names are label values of metrics.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "xbabel/net/address.hpp"

namespace xbabel::babel {

// Indexed by TLV type; "unknown" takes every type without a name.
inline constexpr auto tlv_names = std::to_array<std::string_view>({"pad1",
                                                                   "padn",
                                                                   "ack_request",
                                                                   "ack",
                                                                   "hello",
                                                                   "ihu",
                                                                   "router_id",
                                                                   "next_hop",
                                                                   "update",
                                                                   "route_request",
                                                                   "seqno_request",
                                                                   "unknown",
                                                                   "",
                                                                   "",
                                                                   "",
                                                                   "",
                                                                   "mac",
                                                                   "pc",
                                                                   "challenge_request",
                                                                   "challenge_reply"});

// Why a whole packet was dropped.
enum class Rejection : std::uint8_t {
    unknown_interface,
    bad_source,  // not link-local, or not from the Babel port
    bad_header,
    malformed,
    no_mac,
    bad_mac,
    no_counter,
    unknown_index,  // normal once for each new neighbour, which is then challenged
    replay,
    neighbour_limit,
};
inline constexpr auto rejection_names =
    std::to_array<std::string_view>({"unknown_interface", "bad_source", "bad_header", "malformed", "no_mac",
                                     "bad_mac", "no_counter", "unknown_index", "replay", "neighbour_limit"});

enum class Limit : std::uint8_t { neighbours, routes, requests };
inline constexpr auto limit_names = std::to_array<std::string_view>({"neighbours", "routes", "requests"});

constexpr std::string_view name_of(Rejection why) { return rejection_names[static_cast<std::size_t>(why)]; }
constexpr std::string_view name_of(Limit limit) { return limit_names[static_cast<std::size_t>(limit)]; }

struct Statistics {
    std::uint64_t packets_received = 0;
    std::uint64_t packets_sent = 0;
    std::uint64_t bytes_received = 0;
    std::uint64_t bytes_sent = 0;
    std::array<std::uint64_t, tlv_names.size()> tlvs_received{};  // entries with an empty name stay zero
    std::array<std::uint64_t, tlv_names.size()> tlvs_sent{};
    std::uint64_t tlvs_ignored = 0;  // malformed, or with a mandatory sub-TLV that is unknown
    std::array<std::uint64_t, rejection_names.size()> rejected{};
    std::array<std::uint64_t, limit_names.size()> refused{};
    std::uint64_t accepted_unauthenticated = 0;  // packets that only the permissive mode let in
    std::uint64_t route_changes = 0;
    std::uint64_t seqno_increases = 0;
};

struct RouteCounts {
    std::size_t learnt = 0;    // one for each pair and neighbour
    std::size_t selected = 0;  // pairs that are forwarded, adopted ones included
    std::size_t held = 0;      // pairs that are held unreachable
    std::size_t local = 0;     // pairs that this router originates

    friend bool operator==(const RouteCounts&, const RouteCounts&) = default;
};

struct TableSizes {
    std::array<std::array<RouteCounts, 2>, 2> routes{};  // by family, then plain or source-specific
    std::size_t neighbours = 0;
    std::size_t sources = 0;
    std::size_t requests = 0;
    std::size_t adopted = 0;  // pairs that no neighbour has confirmed yet

    const RouteCounts& of(net::Family family, bool source_specific) const {
        return routes[static_cast<std::size_t>(family)][source_specific ? 1 : 0];
    }
    std::size_t local() const {
        return routes[0][0].local + routes[0][1].local + routes[1][0].local + routes[1][1].local;
    }
};

}  // namespace xbabel::babel
