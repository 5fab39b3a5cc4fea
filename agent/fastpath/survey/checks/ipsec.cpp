// IPsec policies.
#include <linux/xfrm.h>

#include "survey/checks/checks.hpp"

namespace xbabel::fastpath {
namespace {

// XFRM_MSG_GETDEFAULT, of Linux 5.16.
bool ipsec_blocks_by_default(netlink::RequestSocket& socket) {
    xfrm_userpolicy_default policy{};
    require_success(socket.request(
        netlink::Message(XFRM_MSG_GETDEFAULT, 0, policy),
        [&](const nlmsghdr& reply) { policy = netlink::header_of<xfrm_userpolicy_default>(reply); }));
    return policy.fwd == XFRM_USERPOLICY_BLOCK || policy.out == XFRM_USERPOLICY_BLOCK;
}

}  // namespace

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
