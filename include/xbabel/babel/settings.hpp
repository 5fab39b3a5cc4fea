// What an operator can set about the protocol. Defaults are those of RFC 8966 appendix B.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "xbabel/babel/router_id.hpp"
#include "xbabel/net/prefix.hpp"

namespace xbabel::babel {

using Duration = std::chrono::microseconds;
using Time = std::chrono::steady_clock::time_point;

enum class MacAlgorithm : std::uint8_t { hmac_sha256, blake2s128 };

struct Key {
    std::string id;
    MacAlgorithm algorithm = MacAlgorithm::hmac_sha256;
    std::vector<std::uint8_t> secret;

    friend bool operator==(const Key&, const Key&) = default;
};

enum class LinkType : std::uint8_t { wired, wireless, tunnel };

// The protocol reads the fields, never `type`: a type is a set of defaults for them.
struct InterfaceSettings {
    LinkType type = LinkType::wired;
    Duration hello_interval = std::chrono::seconds(4);
    Duration update_interval = std::chrono::seconds(16);
    std::uint16_t rxcost = 96;
    bool split_horizon = true;
    bool link_quality = false;        // ETX instead of 2-out-of-3
    bool unicast = false;             // all but discovery Hellos goes to each neighbour's address
    std::vector<net::Address> peers;  // link-local neighbours to greet where multicast does not arrive
    bool timestamps = false;          // RFC 9616
    Duration rtt_min = std::chrono::milliseconds(10);
    Duration rtt_max = std::chrono::milliseconds(120);
    std::uint16_t rtt_decay = 42;  // weight of a new sample, in 256ths
    std::uint16_t max_rtt_penalty = 0;
    bool v4_via_v6 = true;
    bool source_specific = true;  // false beside RFC 6126 routers
    bool probe_mtu = false;
    std::vector<Key> keys;
    bool accept_unauthenticated = false;

    friend bool operator==(const InterfaceSettings&, const InterfaceSettings&) = default;
};

// Matches prefixes within `within` whose length is in range. The default matches all, of both families.
struct PrefixSelector {
    std::optional<net::Prefix> within;
    std::uint8_t min_length = 0;
    std::uint8_t max_length = 128;

    friend bool operator==(const PrefixSelector&, const PrefixSelector&) = default;
};

// All selectors must match, and the first matching rule of a chain decides.
struct FilterRule {
    std::optional<net::Family> family;
    PrefixSelector dst;
    PrefixSelector src;
    std::optional<net::Address> neighbour;
    std::optional<RouterId> router_id;
    std::optional<std::string> interface;  // a glob
    std::optional<std::uint8_t> protocol;  // "boot" routes match only a rule that names it
    bool local = false;                    // matches the machine's addresses, which no other rule does

    bool allow = true;
    std::uint16_t metric = 0;                      // added by `in` and `out`, set by `redistribute`
    std::optional<net::Prefix> set_src;            // redistribute
    std::optional<std::uint32_t> table;            // install
    std::optional<net::Address> preferred_source;  // install

    friend bool operator==(const FilterRule&, const FilterRule&) = default;
};

// When no rule matches, `redistribute` denies and the others allow.
struct Filters {
    std::vector<FilterRule> in;
    std::vector<FilterRule> out;
    std::vector<FilterRule> redistribute;
    std::vector<FilterRule> install;

    friend bool operator==(const Filters&, const Filters&) = default;
};

// Past a limit, newcomers are refused and counted, and what is established stays.
struct Limits {
    std::size_t neighbours = 1024;  // on one interface
    std::size_t routes = 4'000'000;
    std::size_t requests = 65'536;

    friend bool operator==(const Limits&, const Limits&) = default;
};

struct Settings {
    std::optional<RouterId> router_id;  // otherwise the saved one, or a random one
    std::uint16_t port = 6696;
    net::Address multicast_group = *net::Address::parse("ff02::1:6");
    Duration smoothing_half_life = std::chrono::seconds(4);  // zero turns hysteresis off
    Filters filters;
    Limits limits;

    friend bool operator==(const Settings&, const Settings&) = default;
};

}  // namespace xbabel::babel
