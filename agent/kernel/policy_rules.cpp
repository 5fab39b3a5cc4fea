#include "xbabel/kernel/policy_rules.hpp"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include <set>
#include <system_error>

#include "xbabel/kernel/route.hpp"
#include "xbabel/kernel/source_rules.hpp"

namespace xbabel::kernel {
namespace {

using RuleAction = PolicyRule::Action;
using Extra = PolicyRule::Extra;

// Those of kernels after 6.1.
enum LaterAttribute : std::uint8_t {
    dscp = FRA_DPORT_RANGE + 1,
    flow_label,
    flow_label_mask,
    sport_mask,
    dport_mask,
    dscp_mask
};

Extra extra_of(int attribute) {
    switch (attribute) {
        case FRA_DST:
        case FRA_SRC:
        case FRA_IIFNAME:
        case FRA_OIFNAME:
        case FRA_GOTO:
        case FRA_PRIORITY:
        case FRA_FWMARK:
        case FRA_FWMASK:
        case FRA_SUPPRESS_PREFIXLEN:
        case FRA_TABLE:
        case FRA_PAD:
        case FRA_L3MDEV:
        case FRA_UID_RANGE:
        case FRA_PROTOCOL:
            return Extra::none;
        case dscp:
        case dscp_mask:
        case flow_label:
        case flow_label_mask:
            return Extra::header;
        case FRA_IP_PROTO:
        case FRA_SPORT_RANGE:
        case FRA_DPORT_RANGE:
        case sport_mask:
        case dport_mask:
            return Extra::ports;
        case FRA_SUPPRESS_IFGROUP:
            return Extra::group;
        default:
            return Extra::unknown;  // a realm or a tunnel's key too
    }
}

// A rule may know a link by an alternative name.
std::uint32_t index_of_link(netlink::RequestSocket& socket, const std::string& name) {
    std::uint32_t index = PolicyRule::absent_link;
    netlink::Message request(RTM_GETLINK, 0, ifinfomsg{});
    request.put_text(IFLA_ALT_IFNAME, name).put<std::uint32_t>(IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
    socket.request(request, [&](const nlmsghdr& link) {
        index = static_cast<std::uint32_t>(netlink::header_of<ifinfomsg>(link).ifi_index);
    });
    return index;
}

RuleAction rule_action_of(const fib_rule_hdr& header) {
    if (header.action == FR_ACT_TO_TBL) return RuleAction::look_up;
    if (header.action == FR_ACT_GOTO)
        return (header.flags & FIB_RULE_UNRESOLVED) != 0 ? RuleAction::nothing : RuleAction::go_to;
    return header.action == FR_ACT_NOP ? RuleAction::nothing : RuleAction::reject;
}

PolicyRule parse_rule(const nlmsghdr& message, net::Family family, netlink::RequestSocket& link_socket) {
    const auto header = netlink::header_of<fib_rule_hdr>(message);
    const auto attributes = netlink::AttributeList::after<fib_rule_hdr>(message);
    const auto number = [&](int type) { return attributes.get<std::uint32_t>(type).value_or(0); };
    const auto prefix = [&](int type, unsigned length) {
        const auto address = attributes.address(type, family);
        return address && length != 0 ? std::optional(net::Prefix(*address, length)) : std::nullopt;
    };
    PolicyRule rule{
        .priority = number(FRA_PRIORITY),
        .action = rule_action_of(header),
        .table = attributes.get<std::uint32_t>(FRA_TABLE).value_or(header.table),
        .target = number(FRA_GOTO),
        .suppress_length = attributes.get<std::uint32_t>(FRA_SUPPRESS_PREFIXLEN),
        .dst = prefix(FRA_DST, header.dst_len),
        .src = prefix(FRA_SRC, header.src_len),
        .mark = number(FRA_FWMARK),
        .mark_mask = number(FRA_FWMASK),
        .inverted = (header.flags & FIB_RULE_INVERT) != 0,
        // A range of users begins with its first.
        .misses_all = attributes.has(FRA_OIFNAME) || attributes.has(FRA_L3MDEV) || number(FRA_UID_RANGE) != 0,
        .extra = header.tos != 0 ? Extra::header : Extra::none,
        .is_own = attributes.get<std::uint8_t>(FRA_PROTOCOL) == own_protocol};
    if (rule.suppress_length > std::uint32_t{INT32_MAX}) rule.suppress_length.reset();
    if (attributes.has(FRA_IIFNAME)) {
        rule.iif = (header.flags & FIB_RULE_IIF_DETACHED) != 0
                       ? PolicyRule::absent_link
                       : index_of_link(link_socket, attributes.text(FRA_IIFNAME));
    }
    attributes.for_each([&](int type, netlink::Bytes) { rule.extra = std::max(rule.extra, extra_of(type)); });
    return rule;
}

// A run of xbabel's rules, together with the rule after it, looks a table up with its source-specific routes.
// Anywhere else than before a rule for that table, only the kernel can tell what the run does.
std::vector<PolicyRule> join_own_rules(const std::vector<PolicyRule>& all) {
    std::vector<PolicyRule> rules;
    std::set<std::uint32_t> with_sources;
    for (auto rule = all.begin(); rule != all.end();) {
        const auto end = std::find_if(rule, all.end(), [](const PolicyRule& each) { return !each.is_own; });
        if (end == rule) {
            rules.push_back(*rule++);
            continue;
        }
        const auto base =
            std::find_if(rule, end, [](const PolicyRule& each) { return each.suppress_length.has_value(); });
        const bool leads_on = base != end && end != all.end() && end->action == RuleAction::look_up &&
                              end->table == base->table &&
                              (end->table != main_table || (!end->has_selector() && !end->suppress_length));
        if (base != end) with_sources.insert(base->table);
        PolicyRule& joined =
            rules.emplace_back(leads_on ? *end : PolicyRule{.table = main_table, .extra = Extra::header});
        joined.priority = rule->priority;
        joined.is_own = true;
        rule = end;
    }
    for (PolicyRule& rule : rules)
        rule.has_source_tables = rule.action == RuleAction::look_up && with_sources.contains(rule.table);
    return rules;
}

}  // namespace

std::vector<PolicyRule> read_policy_rules(net::Family family) {
    std::vector<PolicyRule> rules;
    netlink::RequestSocket link_socket;
    bool is_supported = true;
    const netlink::Outcome outcome = netlink::RequestSocket().dump(
        netlink::Message(RTM_GETRULE, 0, fib_rule_hdr{.family = netlink::af_of(family)}),
        [&](const nlmsghdr& message) {
            is_supported = netlink::header_of<fib_rule_hdr>(message).family == netlink::af_of(family);
            if (!is_supported) return;
            PolicyRule& rule = rules.emplace_back(parse_rule(message, family, link_socket));
            if (!rule.is_own && SourceTables::is_source_table(rule.table)) rule.extra = Extra::unknown;
        },
        [&] { rules.clear(); });
    // A kernel without policy routing answers with other families' rules, or not at all.
    if (!is_supported || outcome.error == EAFNOSUPPORT || outcome.error == EOPNOTSUPP)
        return {{.priority = SourceRules::priority + 1, .table = main_table}};
    if (!outcome) throw std::system_error(outcome.error, std::generic_category());
    return join_own_rules(rules);
}

}  // namespace xbabel::kernel
