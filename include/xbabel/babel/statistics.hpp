// The protocol's counters. The names are label values of metrics.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

#include "xbabel/metrics/report.hpp"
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

    void report_to(metrics::Report& report) const {
        const auto set_each = [](metrics::Series& series, const char* label,
                                 std::span<const std::string_view> names,
                                 std::span<const std::uint64_t> values) {
            for (std::size_t i = 0; i < names.size(); ++i) {
                if (!names[i].empty()) series.set({{label, std::string(names[i])}}, values[i]);
            }
        };
        report.counter({"babel_packets", "Babel packets."})
            .set({{"direction", "received"}}, packets_received)
            .set({{"direction", "sent"}}, packets_sent);
        report.counter({"babel_bytes", "Bytes of Babel packets, without UDP and IP."})
            .set({{"direction", "received"}}, bytes_received)
            .set({{"direction", "sent"}}, bytes_sent);
        set_each(report.counter({"messages_received", "Babel TLVs received."}), "type", tlv_names,
                 tlvs_received);
        set_each(report.counter({"messages_sent", "Babel TLVs sent."}), "type", tlv_names, tlvs_sent);
        report.counter({"ignored_messages", "Babel TLVs that were malformed or not understood."})
            .set(tlvs_ignored);
        set_each(report.counter({"rejected_packets", "Babel packets rejected whole."}), "reason",
                 rejection_names, rejected);
        set_each(report.counter({"limit_refusals", "Newcomers refused at a limit."}), "limit", limit_names,
                 refused);
        report
            .counter({"unauthenticated_packets", "Babel packets that only accept_unauthenticated let in.",
                      "accepted_unauthenticated"})
            .set(accepted_unauthenticated);
        report.counter({"route_changes", "Changes of a selected route."}).set(route_changes);
    }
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

    const RouteCounts& of(net::Family family, bool source_specific) const {
        return routes[static_cast<std::size_t>(family)][source_specific ? 1 : 0];
    }
    std::size_t local() const {
        return routes[0][0].local + routes[0][1].local + routes[1][0].local + routes[1][1].local;
    }

    void report_to(metrics::Report& report) const {
        auto& series =
            report.gauge({"routes", "Babel routes: learnt, selected, held unreachable, or local."});
        for (const auto family : {net::Family::ipv6, net::Family::ipv4}) {
            for (const bool specific : {false, true}) {
                const auto set = [&](const char* kind, std::size_t count) {
                    series.set({{"family", std::string(net::name_of(family))},
                                {"kind", kind},
                                {"source_specific", specific ? "true" : "false"}},
                               count);
                };
                const RouteCounts& counts = of(family, specific);
                set("learnt", counts.learnt);
                set("selected", counts.selected);
                set("held", counts.held);
                set("local", counts.local);
            }
        }
        report.gauge({"sources", "Entries of Babel's source table."}).set(sources);
        report.gauge({"pending_requests", "Seqno requests that await an answer."}).set(requests);
    }
};

}  // namespace xbabel::babel
