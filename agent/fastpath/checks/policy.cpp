// Routing policy rules and IPsec policies.
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <linux/xfrm.h>

#include "checks/checks.hpp"

namespace xbabel::fastpath {
namespace {

struct PolicyRule {
    std::uint32_t priority = 0;
    std::uint32_t table = 0;
    bool looks_up_all = false;  // no selector, and no action but the lookup
    bool harmless = false;      // xbabel's own, or out of reach of the packets that the fast path takes
    bool by_tunnel = false;     // it matches a tunnel's key, which a permit does not hold
    std::string interface;      // the only one whose packets it matches
};

bool is_own_rule(const netlink::AttributeList& attributes) {
    return attributes.get<std::uint8_t>(FRA_PROTOCOL) == RTPROT_BABEL;
}

PolicyRule parse_policy_rule(const nlmsghdr& message) {
    const auto header = netlink::header_of<fib_rule_hdr>(message);
    const auto attributes = netlink::AttributeList::after<fib_rule_hdr>(message);
    const bool inverted = (header.flags & FIB_RULE_INVERT) != 0;

    PolicyRule rule;
    rule.priority = attributes.get<std::uint32_t>(FRA_PRIORITY).value_or(0);
    rule.table = attributes.get<std::uint32_t>(FRA_TABLE).value_or(header.table);
    rule.looks_up_all = header.action == FR_ACT_TO_TBL && header.tos == 0 && !inverted;
    attributes.for_each([&](int type, netlink::Bytes value) {
        const bool unset = type == FRA_SUPPRESS_PREFIXLEN && netlink::value_of<int>(value) == -1;
        if (type != FRA_PRIORITY && type != FRA_TABLE && type != FRA_PROTOCOL && !unset)
            rule.looks_up_all = false;
    });
    rule.by_tunnel = attributes.has(FRA_TUN_ID);
    if (!inverted) rule.interface = attributes.text(FRA_IIFNAME);
    // `iif lo` and `oif` match what this machine sends, and the fast path stays out of VRFs.
    const bool out_of_reach =
        rule.interface == "lo" || attributes.has(FRA_OIFNAME) || attributes.has(FRA_L3MDEV);
    rule.harmless = is_own_rule(attributes) || header.action == FR_ACT_NOP || (!inverted && out_of_reach);
    return rule;
}

// The fast path stands for "local, then main". It leaves the kernel all that those two do not forward, so
// the rules after them do not matter.
void check_rules_of(net::Family family, std::vector<Obstacle>& obstacles) {
    std::vector<PolicyRule> rules;
    const netlink::Outcome outcome = netlink::RequestSocket().dump(
        netlink::Message(RTM_GETRULE, 0, fib_rule_hdr{.family = netlink::af_of(family)}),
        [&](const nlmsghdr& message) {
            if (netlink::header_of<fib_rule_hdr>(message).family == netlink::af_of(family))
                rules.push_back(parse_policy_rule(message));
        },
        [&] { rules.clear(); });
    // A kernel without policy routing answers with other families' rules, or not at all.
    if (outcome.error == EAFNOSUPPORT || outcome.error == EOPNOTSUPP) return;
    require_success(outcome);

    const std::string_view command = family == net::Family::ipv4 ? "ip -4 rule" : "ip -6 rule";
    std::set<std::pair<std::string, bool>> reported;
    bool seen_local = false;
    for (const PolicyRule& rule : rules) {
        if (rule.looks_up_all && rule.table == RT_TABLE_LOCAL) {
            seen_local = true;
        } else if (rule.looks_up_all && rule.table == RT_TABLE_MAIN) {
            if (seen_local) return;
            break;
        } else if (!rule.harmless && reported.emplace(rule.interface, rule.by_tunnel).second) {
            obstacles.push_back({Obstacle::Reason::policy_rule, family,
                                 fmt::format("`{}` {} comes before the main table", command, rule.priority),
                                 "remove the rule, or limit it with `iif`; a source-specific route in "
                                 "\"static_routes\" can replace a `from` rule",
                                 rule.interface});
            if (!rule.by_tunnel) obstacles.back().way_past = Obstacle::WayPast::by_kernel_route;
        }
    }
    obstacles.push_back({Obstacle::Reason::policy_rule, family,
                         fmt::format("`{}` does not look up the local and then the main table", command),
                         "restore the default rules"});
    obstacles.back().way_past = Obstacle::WayPast::by_kernel_route;
}

// XFRM_MSG_GETDEFAULT, of Linux 5.16.
bool ipsec_blocks_by_default(netlink::RequestSocket& socket) {
    xfrm_userpolicy_default policy{};
    require_success(socket.request(
        netlink::Message(XFRM_MSG_GETDEFAULT, 0, policy),
        [&](const nlmsghdr& reply) { policy = netlink::header_of<xfrm_userpolicy_default>(reply); }));
    return policy.fwd == XFRM_USERPOLICY_BLOCK || policy.out == XFRM_USERPOLICY_BLOCK;
}

}  // namespace

Findings check_policy_rules() {
    Findings findings;
    for (const net::Family family : {net::Family::ipv4, net::Family::ipv6})
        check_rules_of(family, findings.obstacles);
    return findings;
}

bool concerns_policy_rules(const nlmsghdr& event) {
    return !is_own_rule(netlink::AttributeList::after<fib_rule_hdr>(event));
}

Findings check_ipsec() {
    constexpr std::string_view remedy =
        "bind the policies to an xfrm interface (if_id) and route through that";
    netlink::RequestSocket socket(NETLINK_XFRM);
    if (ipsec_blocks_by_default(socket)) {
        return {{{Obstacle::Reason::ipsec, std::nullopt, "IPsec blocks what no policy allows",
                  "run `ip xfrm policy setdefault fwd accept out accept`"}}};
    }
    std::set<std::optional<net::Family>> families;
    require_success(socket.dump(
        netlink::Message(XFRM_MSG_GETPOLICY, 0, xfrm_userpolicy_id{}), [&](const nlmsghdr& message) {
            const auto policy = netlink::header_of<xfrm_userpolicy_info>(message);
            // Those of a socket or of an xfrm interface meet no packet that the fast path takes.
            if (policy.dir >= XFRM_POLICY_MAX || policy.index % 8 >= XFRM_POLICY_MAX) return;
            if (netlink::AttributeList::after<xfrm_userpolicy_info>(message).has(XFRMA_IF_ID)) return;
            families.insert(netlink::family_of(policy.sel.family));
        }));
    Findings findings;
    for (const auto& family : families) {
        findings.obstacles.push_back({Obstacle::Reason::ipsec, family,
                                      "`ip xfrm policy` has policies that forwarded packets must pass",
                                      std::string(remedy)});
    }
    return findings;
}

}  // namespace xbabel::fastpath
