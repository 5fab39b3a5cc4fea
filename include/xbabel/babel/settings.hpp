// What an operator can set about the protocol. Defaults are those of RFC 8966 appendix B.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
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

// When a redistributed route gives way to a learnt one that the kernel would prefer. `automatic` is when that
// one has the lower Babel metric.
enum class Yield : std::uint8_t { automatic, never, always };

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
    Yield yield = Yield::automatic;                // redistribute

    friend bool operator==(const FilterRule&, const FilterRule&) = default;
};

struct FilterSubject;

// Rules in order, with an index. They never change, so copies share them.
class FilterChain {
public:
    FilterChain() = default;
    FilterChain(std::initializer_list<FilterRule> rules) : FilterChain(std::vector(rules)) {}
    // A rule that lists prefixes becomes several. `positions` then has the place of each in the file.
    explicit FilterChain(std::vector<FilterRule> rules, std::vector<std::uint32_t> positions = {});
    // A move would leave `rules_` behind without its owner.
    FilterChain(const FilterChain&) = default;
    FilterChain& operator=(const FilterChain&) = default;

    auto begin() const { return rules_.begin(); }
    auto end() const { return rules_.end(); }
    std::size_t size() const { return rules_.size(); }
    bool empty() const { return rules_.empty(); }

    // The rule that decides, or null. The number of rules that it took to find out is added to `tried`.
    const FilterRule* first_match(const FilterSubject& subject, std::size_t* tried = nullptr) const;
    // In the file, of one of this chain's rules.
    std::size_t position_of(const FilterRule& rule) const;

    friend bool operator==(const FilterChain& a, const FilterChain& b) { return std::ranges::equal(a, b); }

private:
    struct Contents;

    std::shared_ptr<const Contents> contents_;
    std::span<const FilterRule> rules_;
};

// When no rule matches, `redistribute` denies and the others allow.
struct Filters {
    FilterChain in;
    FilterChain out;
    FilterChain redistribute;
    FilterChain install;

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
    bool reflect_metric = false;  // the kernel's metric of a route follows its Babel metric

    friend bool operator==(const Settings&, const Settings&) = default;
};

}  // namespace xbabel::babel
