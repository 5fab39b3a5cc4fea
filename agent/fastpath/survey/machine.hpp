// All that the fast path knows of the machine, as a value. The survey fills it, and the plan reads it.
#pragma once

#include "survey/known_drivers.hpp"
#include "xbabel/dataplane/hook.hpp"
#include "xbabel/fastpath/obstacle.hpp"
#include "xbabel/firewall/judge.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/policy_rules.hpp"

namespace xbabel::fastpath {

using net::ByFamily;

// Something on a link's way out that reads the packet's entry in the connection tracker. An offloaded packet
// has none.
struct EntryReader {
    dataplane::Approval::EntryUse reads = dataplane::Approval::EntryUse::none;
    std::string name;  // printable
    std::string remedy;

    void add(const EntryReader& other) {
        if (other.reads > reads) *this = other;
    }

    friend bool operator==(const EntryReader&, const EntryReader&) = default;
};

// What qdiscs and filters need of a packet beside its bytes.
struct TcNeeds {
    bool route = false;
    EntryReader entry;

    void add(const TcNeeds& other) {
        route = route || other.route;
        entry.add(other.entry);
    }

    friend bool operator==(const TcNeeds&, const TcNeeds&) = default;
};

struct TrafficControl {
    bool readable = true;
    bool has_shaper = false;  // an egress qdisc that someone added
    TcNeeds needs;            // on the way out
    dataplane::ClassicFilters filters;

    friend bool operator==(const TrafficControl&, const TrafficControl&) = default;
};

struct IpSettings {
    bool enabled = false;  // the family exists on this link
    bool forwarding = false;
    bool forwarding_anywhere = false;  // the machine's main switch
    std::uint32_t mtu = 0;
    bool sends_redirects = true;
    int rp_filter = 0;
    bool checks_source_by_mark = false;
    bool keeps_priority = false;
    bool accepts_redirects = false;  // which change a route without an event
    std::string unsupported;         // a sysctl that is on, and whose effect the fast path lacks

    friend bool operator==(const IpSettings&, const IpSettings&) = default;
};

// What a link can send that comes without its route and its entry, as a redirected packet does.
struct ExitLimits {
    std::uint32_t mtu = UINT32_MAX;
    std::string refusal;  // why it can send nothing
    EntryReader entry_reader;

    friend bool operator==(const ExitLimits&, const ExitLimits&) = default;
};

struct LinkFacts {
    bool sysctls_readable = true;
    IpSettings ipv4;
    IpSettings ipv6;
    NicDriver driver;
    TrafficControl tc;
    ExitLimits tunnel;
    std::vector<std::uint32_t> egress_programs;  // the ids of those on tcx
    bool inherits_xdp = false;  // an earlier run attached it, and the link has been running ever since

    friend bool operator==(const LinkFacts&, const LinkFacts&) = default;
};

struct SurveyedLink {
    kernel::Link link;
    LinkFacts facts;
    std::uint64_t version = 0;  // the machine's, when this link last changed

    friend bool operator==(const SurveyedLink&, const SurveyedLink&) = default;
};

struct PolicyFacts {
    std::vector<kernel::PolicyRule> rules;
    int hash_policy = 0;  // fib_multipath_hash_policy
};

// What flow offload knows of the firewall.
struct RulesetFacts {
    std::optional<firewall::Judgement> judgement;      // none before the first, and while there is an error
    std::vector<firewall::NamedInterface> interfaces;  // for which it was made, by index
    std::uint32_t commits = 0;                         // nftables' count before the rules were read
    bool is_current = false;  // no rule, and no name that a rule may use, has changed since
    bool covers_all_links = false;
    std::string error;          // why the rules could not be read; printable
    std::uint64_t changes = 0;  // how often it has ceased to be current
};

struct Machine {
    std::uint64_t version = 0;  // rises with each change
    std::map<std::uint32_t, SurveyedLink> links;
    std::vector<Obstacle> obstacles;  // of netfilter and IPsec
    std::set<net::Family> nat_hooks;
    ByFamily<PolicyFacts> policy;
    std::string policy_error;             // why the rules could not be read
    std::optional<RulesetFacts> ruleset;  // while flow offload runs
};

}  // namespace xbabel::fastpath
