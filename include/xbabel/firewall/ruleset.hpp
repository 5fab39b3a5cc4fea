// The kernel's nftables ruleset, which iptables-nft also writes to, reduced to what the judge needs.
#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "xbabel/firewall/rule.hpp"

namespace xbabel::firewall {

// More rules than this hold back all packets. A set that does not fit holds back those that reach it.
inline constexpr std::size_t max_rules = 250'000;
inline constexpr std::size_t max_set_elements = 250'000;  // in all sets that forwarded packets may meet

// nft's word for a family NFPROTO_*. Empty for one whose chains see no IP packets, such as ARP.
std::string_view family_keyword(std::uint8_t family);

struct Set {
    // The keys from `low` to `high`. Both are strings of key_bytes bytes.
    struct Element {
        std::string low;
        std::string high;
        std::uint32_t verdict = 0;  // an index into `verdicts`
    };

    std::uint8_t key_bytes = 0;
    std::uint8_t value_bytes = 0;
    std::vector<Operand> fields;  // the parts of a key, each of which has a range of its own
    std::vector<Element> elements;
    std::vector<step::Verdict> verdicts{{}};  // each once; the first is that of elements that have none
    std::optional<std::uint32_t> catch_all;   // the verdict of the element "*"
    bool changes = false;                     // without a commit: elements time out, or rules add them
    bool has_state = false;                   // elements have counters, limits or quotas
    bool complete = true;                     // false if some elements were not read
};

struct Chain {
    struct Hook {
        std::uint32_t number = 0;  // NF_INET_* or NF_BR_*
        std::int32_t priority = 0;
        bool drops = false;
        bool translates = false;
        std::vector<std::string> devices;  // of an ingress chain; empty if it may be on any
    };

    std::uint8_t family = 0;  // NFPROTO_*
    std::string name;         // printable: "inet filter forward"
    std::optional<Hook> hook;
    std::vector<Rule> rules;

    // Whether this is a base chain, other than for NAT, that the fast path would bypass.
    bool filters_forwarded_packets() const;
    // Whether this is a bridge's base chain for packets that the machine sends or routes into the bridge.
    bool follows_fast_path() const;
};

// Dormant tables, and those of the netdev and ARP families, are left out.
struct Ruleset {
    std::vector<Chain> chains;
    std::vector<Set> sets;
    std::string fault;  // printable, such as "has more than 250000 rules"; empty if all was understood
    // With the flag "owner", in any family. The kernel deletes one, without a commit, when its owner ends.
    std::size_t owned_tables = 0;
    // The indexes of the ipsets that have counters, if any rule matches on an ipset. `ipset swap` changes
    // them without a commit.
    std::optional<std::set<std::uint16_t>> counting_ipsets;

    // The kernel changes such a chain, without a commit, when its device is renamed or removed.
    bool binds_chain_to_device() const;

    // The chains that jumps can lead to from `starts`, and those themselves.
    std::vector<std::uint32_t> reachable_from(std::vector<std::uint32_t> starts) const;
};

// One consistent generation of the ruleset, which is empty on a kernel without nftables. It may be called on
// any thread. Throws std::system_error, with EINTR if commits keep interrupting it.
Ruleset read_ruleset();

// Ruleset::owned_tables as it is now, for one short request. Nothing if that fails.
std::optional<std::size_t> count_owned_tables();
// Likewise Ruleset::counting_ipsets.
std::optional<std::set<std::uint16_t>> read_counting_ipsets();

}  // namespace xbabel::firewall
