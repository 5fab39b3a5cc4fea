#include "survey/tunnel_reader.hpp"

#include <linux/if_link.h>
#include <linux/rtnetlink.h>
#include <netinet/in.h>

// This one needs <netinet/in.h> first.
#include <linux/if_tunnel.h>

#include <algorithm>
#include <bit>
#include <utility>

#include "xbabel/kernel/route_query.hpp"
#include "xbabel/kernel/sysctl.hpp"

namespace xbabel::fastpath {
namespace {

// After an error, how long a WireGuard link's packets stay with the kernel.
constexpr std::chrono::seconds error_hold{10};

constexpr std::uint32_t ethernet_header = 14;
constexpr std::uint32_t udp_header = 8;

struct Underlay {
    kernel::RouteQuery way;
    std::uint32_t overhead = 0;  // without the outer IP header
    bool is_external = false;    // it takes its remote end from the route
    bool has_remote = false;
};

struct AttributeNumbers {
    int link, local, remote, mark, external, encapsulation, flags;
};
constexpr AttributeNumbers of_ip_tunnels{IFLA_IPTUN_LINK,
                                         IFLA_IPTUN_LOCAL,
                                         IFLA_IPTUN_REMOTE,
                                         IFLA_IPTUN_FWMARK,
                                         IFLA_IPTUN_COLLECT_METADATA,
                                         IFLA_IPTUN_ENCAP_TYPE,
                                         IFLA_IPTUN_FLAGS};
constexpr AttributeNumbers of_gre{
    IFLA_GRE_LINK,       IFLA_GRE_LOCAL, IFLA_GRE_REMOTE, IFLA_GRE_FWMARK, IFLA_GRE_COLLECT_METADATA,
    IFLA_GRE_ENCAP_TYPE, IFLA_GRE_FLAGS};

std::optional<net::Address> specified(const netlink::AttributeList& data, int type, net::Family family) {
    const auto address = data.address(type, family);
    return address && !address->is_unspecified() ? address : std::nullopt;
}

Underlay ip_underlay(const netlink::AttributeList& data, const AttributeNumbers& numbers,
                     net::Family family) {
    const auto number = [&](int type) { return data.get<std::uint32_t>(type).value_or(0); };
    const auto remote = specified(data, numbers.remote, family);
    Underlay underlay{.way = {.dst = remote.value_or(net::Address(family)),
                              .src = specified(data, numbers.local, family),
                              .oif = number(numbers.link),
                              .mark = number(numbers.mark)},
                      .is_external = data.has(numbers.external),
                      .has_remote = remote.has_value()};
    constexpr std::uint32_t ignores_encapsulation_limit = 1;
    if (family == net::Family::ipv6 && (number(numbers.flags) & ignores_encapsulation_limit) == 0)
        underlay.overhead += 8;
    // GUE has four bytes of its own, and eight more with remote checksum offload.
    const auto encapsulation = data.get<std::uint16_t>(numbers.encapsulation).value_or(TUNNEL_ENCAP_NONE);
    if (encapsulation != TUNNEL_ENCAP_NONE) underlay.overhead += udp_header;
    if (encapsulation > TUNNEL_ENCAP_FOU) {
        const auto flags = data.get<std::uint16_t>(numbers.encapsulation + 1).value_or(0);
        underlay.overhead += (flags & TUNNEL_ENCAP_FLAG_REMCSUM) != 0 ? 12 : 4;
    }
    return underlay;
}

Underlay gre_underlay(const netlink::AttributeList& data, net::Family family) {
    constexpr std::uint16_t checksum_key_and_sequence = 0xb000;
    Underlay underlay = ip_underlay(data, of_gre, family);
    const std::uint16_t flags = ntohs(data.get<std::uint16_t>(IFLA_GRE_OFLAGS).value_or(0));
    underlay.overhead +=
        ethernet_header + 4 * (1 + std::popcount(unsigned{flags} & checksum_key_and_sequence));
    return underlay;
}

Underlay udp_underlay(const netlink::AttributeList& data, int remote4, int remote6, bool is_external) {
    auto remote = specified(data, remote4, net::Family::ipv4);
    if (!remote) remote = specified(data, remote6, net::Family::ipv6);
    return {.way = {.dst = remote.value_or(net::Address())},
            .overhead = udp_header + 8 + ethernet_header,
            .is_external = is_external,
            .has_remote = remote.has_value()};
}

std::optional<Underlay> underlay_of(const std::string& kind, const netlink::AttributeList& data) {
    if (kind == "ipip" || kind == "sit") return ip_underlay(data, of_ip_tunnels, net::Family::ipv4);
    if (kind == "ip6tnl") return ip_underlay(data, of_ip_tunnels, net::Family::ipv6);
    if (kind == "gretap") return gre_underlay(data, net::Family::ipv4);
    if (kind == "ip6gretap") return gre_underlay(data, net::Family::ipv6);
    if (kind == "geneve")
        return udp_underlay(data, IFLA_GENEVE_REMOTE, IFLA_GENEVE_REMOTE6,
                            data.has(IFLA_GENEVE_COLLECT_METADATA));
    if (kind != "vxlan") return std::nullopt;
    Underlay underlay = udp_underlay(data, IFLA_VXLAN_GROUP, IFLA_VXLAN_GROUP6,
                                     data.get<std::uint8_t>(IFLA_VXLAN_COLLECT_METADATA).value_or(0) != 0);
    const net::Family family = underlay.way.dst.family();
    underlay.way.src =
        specified(data, family == net::Family::ipv4 ? IFLA_VXLAN_LOCAL : IFLA_VXLAN_LOCAL6, family);
    underlay.way.oif = data.get<std::uint32_t>(IFLA_VXLAN_LINK).value_or(0);
    return underlay;
}

// VXLAN learns its remote ends if it has no single one. It then lets the underlay fragment, unless told
// otherwise.
bool fragments_freely(const std::string& kind, const netlink::AttributeList& data) {
    return kind == "vxlan" && data.get<std::uint8_t>(IFLA_VXLAN_DF).value_or(0) == VXLAN_DF_UNSET;
}

}  // namespace

ExitLimits TunnelReader::read(const kernel::Link& link, const kernel::LinkMap& links) {
    constexpr std::array<std::string_view, 8> tunnels = {"ipip",      "sit",   "ip6tnl", "gretap",
                                                         "ip6gretap", "vxlan", "geneve", "wireguard"};
    if (!link.up || std::ranges::count(tunnels, link.kind) == 0) return {};
    std::optional<Underlay> underlay;
    bool may_be_unknown = false;
    bool is_elsewhere = false;
    std::uint64_t errors = 0;
    requests_.request(
        netlink::Message(RTM_GETLINK, 0, ifinfomsg{.ifi_index = static_cast<int>(link.index)}),
        [&](const nlmsghdr& reply) {
            const auto attributes = netlink::AttributeList::after<ifinfomsg>(reply);
            const netlink::AttributeList data = attributes.nested(IFLA_LINKINFO).nested(IFLA_INFO_DATA);
            underlay = underlay_of(link.kind, data);
            may_be_unknown = fragments_freely(link.kind, data);
            is_elsewhere = attributes.has(IFLA_LINK_NETNSID);
            errors = netlink::value_of<rtnl_link_stats64>(attributes.nested(IFLA_STATS64).bytes()).tx_errors;
        });
    if (link.kind == "wireguard") return limits_of_wireguard(link.index, errors);

    if (!underlay || underlay->is_external) return {.refusal = "it takes its remote end from the route"};
    if (is_elsewhere || !underlay->has_remote) {
        if (may_be_unknown) return {};
        return {.refusal = is_elsewhere ? "the path to its remote end is in another network namespace"
                                        : "it has no fixed remote end"};
    }
    const net::Family family = underlay->way.dst.family();
    const auto way = kernel::ask_route(requests_, underlay->way);
    const kernel::Link* lower =
        way && way->kind == fib::Action::Kind::forward ? kernel::find_link(links, way->ifindex) : nullptr;
    if (lower == nullptr) {
        if (may_be_unknown && underlay->way.dst.is_multicast()) return {};
        return {.refusal = "its remote end has no plain route"};
    }
    std::uint32_t mtu = way->mtu != 0 ? std::min(way->mtu, lower->mtu) : lower->mtu;
    if (family == net::Family::ipv6)
        mtu = std::min<std::uint32_t>(mtu, kernel::read_sysctl(family, lower->name, "mtu").value_or(0));
    const std::uint32_t overhead = underlay->overhead + (family == net::Family::ipv4 ? 20 : 40);
    return {.mtu = mtu - std::min(mtu, overhead)};
}

// WireGuard lets the underlay fragment, but returns an error for a packet that no peer takes.
ExitLimits TunnelReader::limits_of_wireguard(std::uint32_t ifindex, std::uint64_t errors) {
    const auto now = std::chrono::steady_clock::now();
    SendErrors& seen = send_errors_.try_emplace(ifindex, SendErrors{errors}).first->second;
    if (std::exchange(seen.count, errors) < errors) seen.held_until = now + error_hold;
    if (now >= seen.held_until) return {};
    return {.refusal = "it has just had packets that no peer takes"};
}

}  // namespace xbabel::fastpath
