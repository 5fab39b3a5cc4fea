// The TLVs as typed messages. Router-Id and Next Hop TLVs exist only on the wire: updates carry their effect.
#pragma once

#include <span>
#include <variant>

#include "xbabel/babel/values.hpp"

namespace xbabel::babel::wire {

using Bytes = std::span<const std::uint8_t>;
using Buffer = std::vector<std::uint8_t>;

inline constexpr std::uint8_t magic = 42;
inline constexpr std::uint8_t version = 2;
inline constexpr std::size_t header_size = 4;

enum class Type : std::uint8_t {
    pad1 = 0,
    padn = 1,
    ack_request = 2,
    ack = 3,
    hello = 4,
    ihu = 5,
    router_id = 6,
    next_hop = 7,
    update = 8,
    route_request = 9,
    seqno_request = 10,
    mac = 16,
    pc = 17,
    challenge_request = 18,
    challenge_reply = 19,
};

enum class Encoding : std::uint8_t { wildcard = 0, ipv4 = 1, ipv6 = 2, link_local = 3, v4_via_v6 = 4 };

inline constexpr std::uint8_t timestamp_sub_tlv = 3;
inline constexpr std::uint8_t source_prefix_sub_tlv = 128;
inline constexpr std::uint8_t mandatory_bit = 0x80;
inline constexpr std::uint16_t unicast_flag = 0x8000;
inline constexpr std::uint8_t prefix_flag = 0x80;
inline constexpr std::uint8_t router_id_flag = 0x40;

struct AckRequest {
    std::uint16_t opaque = 0;
    Interval interval{};

    friend bool operator==(const AckRequest&, const AckRequest&) = default;
};

struct Ack {
    std::uint16_t opaque = 0;

    friend bool operator==(const Ack&, const Ack&) = default;
};

struct Hello {
    bool unicast = false;
    Seqno seqno;
    Interval interval{};  // zero for an unscheduled Hello
    std::optional<std::uint32_t> timestamp;

    friend bool operator==(const Hello&, const Hello&) = default;
};

// RFC 9616: when a Hello left by its sender's clock, and when it arrived by its receiver's.
struct Echo {
    std::uint32_t origin = 0;
    std::uint32_t received = 0;

    friend bool operator==(const Echo&, const Echo&) = default;
};

struct Ihu {
    std::optional<net::Address> address;  // absent: whoever receives it
    Metric rxcost;
    Interval interval{};
    std::optional<Echo> echo;

    friend bool operator==(const Ihu&, const Ihu&) = default;
};

// Of a retraction only the pair counts. An IPv4 pair with an IPv6 next hop is v4-via-v6.
struct Update {
    net::PrefixPair pair;
    RouterId origin{};
    Distance distance;
    Interval interval{};
    net::Address next_hop;

    friend bool operator==(const Update&, const Update&) = default;
};

struct WildcardRetraction {
    friend bool operator==(const WildcardRetraction&, const WildcardRetraction&) = default;
};

struct RouteRequest {
    std::optional<net::PrefixPair> pair;  // absent: the whole table

    friend bool operator==(const RouteRequest&, const RouteRequest&) = default;
};

struct SeqnoRequest {
    net::PrefixPair pair;
    RouterId origin{};
    Seqno seqno;
    std::uint8_t hop_count = 0;

    friend bool operator==(const SeqnoRequest&, const SeqnoRequest&) = default;
};

using Tlv = std::variant<AckRequest, Ack, Hello, Ihu, Update, WildcardRetraction, RouteRequest, SeqnoRequest>;

// The pair that a TLV is about, if it is about one.
inline std::optional<net::PrefixPair> pair_of(const Tlv& tlv) {
    if (const auto* update = std::get_if<Update>(&tlv)) return update->pair;
    if (const auto* request = std::get_if<RouteRequest>(&tlv)) return request->pair;
    if (const auto* request = std::get_if<SeqnoRequest>(&tlv)) return request->pair;
    return std::nullopt;
}

}  // namespace xbabel::babel::wire
