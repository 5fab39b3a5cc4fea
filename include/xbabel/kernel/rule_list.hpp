// The IPv4 policy rules over netlink, as far as SourceRules needs them.
#pragma once

#include <map>

#include "xbabel/net/prefix.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::kernel {

// Which packets a rule matches. They are only copied and compared, so unknown kinds work too.
struct RuleSelectors {
    std::uint8_t dst_length = 0;
    std::uint8_t src_length = 0;
    std::uint8_t tos = 0;
    bool inverted = false;
    std::map<int, std::vector<std::uint8_t>> attributes;

    friend bool operator==(const RuleSelectors&, const RuleSelectors&) = default;
};

struct OwnRule {
    std::uint32_t table = 0;
    net::Prefix src = net::Prefix::any(net::Family::ipv4);
    std::optional<std::uint32_t> suppress_length;
    // In place of all the above: these packets go on at the next priority.
    std::optional<RuleSelectors> skipped;

    friend bool operator==(const OwnRule&, const OwnRule&) = default;
};

// Someone else's rule that looks a table up.
struct ForeignLookup {
    std::uint32_t priority = 0;
    std::uint32_t table = 0;
    RuleSelectors selectors;
    std::optional<std::uint32_t> suppress_length;
    bool is_first_of_priority = true;
    bool does_more = false;  // it sets a realm, or suppresses a group of interfaces
};

struct RuleList {
    struct Run {
        std::vector<OwnRule> rules;
        bool overtaken = false;  // someone else's rule of the same priority follows one of them
    };

    std::map<std::uint32_t, Run> own;  // by priority
    std::vector<ForeignLookup> lookups;
};

netlink::Outcome read_rule_list(netlink::RequestSocket& socket, RuleList& list);
// `type` is RTM_NEWRULE or RTM_DELRULE.
netlink::Message rule_message(int type, std::uint32_t priority, const OwnRule& rule);

}  // namespace xbabel::kernel
