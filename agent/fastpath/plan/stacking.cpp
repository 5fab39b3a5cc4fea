#include "plan/stacking.hpp"

#include <linux/if_arp.h>
#include <linux/if_link.h>

#include <algorithm>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

bool is_among(std::string_view kind, std::initializer_list<std::string_view> kinds) {
    return std::ranges::count(kinds, kind) != 0;
}

}  // namespace

// Hardware has no kind.
bool is_plain_link(const kernel::Link& link) {
    if (link.hardware_type == ARPHRD_ETHER) {
        return link.mac && is_among(link.kind, {"", "batadv", "bond", "bridge", "dsa", "dummy", "geneve",
                                                "gretap", "ip6gretap", "macsec", "macvlan", "macvtap",
                                                "openvswitch", "team", "tun", "veth", "vlan", "vxlan"});
    }
    if (is_among(link.kind, {"wireguard", "tun"})) return true;
    return link.point_to_point && is_among(link.kind, {"ipip", "sit", "ip6tnl"});
}

std::set<std::string> stacking_of(const kernel::Link& upper) {
    std::set<std::string> kinds = {upper.kind.empty() ? "hardware" : upper.kind};
    if (upper.vlan_id == 0) kinds.emplace(vlan_zero);
    if (upper.macvlan_mode == MACVLAN_MODE_PASSTHRU) kinds.insert(upper.kind + " in passthru mode");
    if (upper.macvlan_mode > MACVLAN_MODE_PASSTHRU) kinds.insert(upper.kind + " in source mode");
    return kinds;
}

// A veth names its peer as if it were beneath it. Tunnels get their packets from the IP stack.
bool leaves_frames_alone(std::string_view stacked_kind) {
    return is_among(stacked_kind, {"vlan", vlan_zero, "macvlan", "macvtap", "veth", "erspan", "geneve", "gre",
                                   "gretap", "ip6erspan", "ip6gre", "ip6gretap", "ip6tnl", "ipip", "sit",
                                   "vti", "vti6", "vxlan", "xfrm"});
}

bool sends_through_parent(const kernel::Link& upper) {
    return is_among(upper.kind, {"dsa", "macsec", "macvlan", "macvtap", "vlan"});
}

ExitLimits own_limits(const kernel::Link& link, const LinkFacts& facts) {
    ExitLimits limits = facts.tunnel;
    if (facts.tc.needs.route) limits.refusal = "a tc filter classifies them by it";
    if (link.master != 0 && !is_plain_link(link)) limits.refusal = "its kind is not known to do without";
    limits.entry_reader = facts.tc.needs.entry;
    if (link.kind == "openvswitch")
        limits.entry_reader.add({dataplane::Approval::EntryUse::all,
                                 "Open vSwitch, whose flows can match on ct_state,", "use a Linux bridge"});
    return limits;
}

void add_lower_limits(const kernel::Link& upper, const kernel::Link& lower, const ExitLimits& of_lower,
                      ExitLimits& limits) {
    constexpr std::uint32_t tag = 4;
    if (of_lower.mtu != UINT32_MAX)
        limits.mtu =
            std::min(limits.mtu, of_lower.mtu - (upper.kind == "vlan" ? std::min(tag, of_lower.mtu) : 0));
    EntryReader reader = of_lower.entry_reader;
    reader.name = fmt::format("on {} beneath it, {}", net::printable(lower.name), reader.name);
    limits.entry_reader.add(reader);
    if (limits.refusal.empty() && !of_lower.refusal.empty())
        limits.refusal =
            fmt::format("they go on to {}, where {}", net::printable(lower.name), of_lower.refusal);
}

}  // namespace xbabel::fastpath
