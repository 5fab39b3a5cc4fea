#include "xbabel/kernel/route.hpp"

#include <linux/rtnetlink.h>

#include <set>

namespace xbabel::kernel {
namespace {

using Kind = fib::Action::Kind;
using Trait = fib::Action::Trait;

// Attributes::encoding is this, followed by the netlink attributes that say where the route leads.
struct EncodingHeader {
    std::uint8_t type = RTN_UNICAST;
    std::uint8_t scope = RT_SCOPE_UNIVERSE;
    std::uint16_t flags = 0;
};

void append_bytes(std::string& encoding, netlink::Bytes bytes) {
    encoding.append(bytes.begin(), bytes.end());
}
netlink::Bytes view_of(const std::string& encoding) {
    return {reinterpret_cast<const std::uint8_t*>(encoding.data()), encoding.size()};
}

// The kernel reports each hop's state among its flags, and refuses to be given it back.
void clear_hop_states(std::string& encoding, std::size_t offset) {
    while (offset + sizeof(rtnexthop) <= encoding.size()) {
        const auto hop = netlink::value_of<rtnexthop>(view_of(encoding).subspan(offset));
        encoding[offset + offsetof(rtnexthop, rtnh_flags)] =
            static_cast<char>(hop.rtnh_flags & RTNH_F_ONLINK);
        offset += std::max<std::size_t>(RTNH_ALIGN(hop.rtnh_len), sizeof(rtnexthop));
    }
}

// Leaves out a nexthop object, which a source-specific copy could not use.
std::string encode(const rtmsg& header, const netlink::AttributeList& attributes) {
    std::string encoding;
    append_bytes(encoding, netlink::bytes_of(
                               EncodingHeader{header.rtm_type, header.rtm_scope,
                                              static_cast<std::uint16_t>(header.rtm_flags & RTNH_F_ONLINK)}));
    if (header.rtm_type != RTN_UNICAST && header.rtm_type != RTN_LOCAL) return encoding;
    attributes.for_each([&](int type, netlink::Bytes value) {
        constexpr std::array kept{RTA_OIF,       RTA_GATEWAY, RTA_VIA,        RTA_METRICS,
                                  RTA_MULTIPATH, RTA_ENCAP,   RTA_ENCAP_TYPE, RTA_PREF};
        if (std::find(kept.begin(), kept.end(), type) == kept.end()) return;
        append_bytes(encoding, netlink::bytes_of(rtattr{static_cast<std::uint16_t>(RTA_LENGTH(value.size())),
                                                        static_cast<std::uint16_t>(type)}));
        append_bytes(encoding, value);
        if (type == RTA_MULTIPATH) clear_hop_states(encoding, encoding.size() - value.size());
        encoding.resize(RTA_ALIGN(encoding.size()));
    });
    return encoding;
}

std::optional<net::Address> gateway_of(const netlink::AttributeList& attributes, net::Family family) {
    const auto via = attributes.find(RTA_VIA);
    if (!via || via->size() < sizeof(rtvia)) return attributes.address(RTA_GATEWAY, family);
    return net::Address(netlink::family_of(netlink::value_of<std::uint16_t>(*via)).value_or(family),
                        via->subspan(sizeof(rtvia)));
}

template <typename Visitor>
void for_each_hop(const netlink::AttributeList& route, Visitor visit) {
    for (netlink::Bytes rest = route.nested(RTA_MULTIPATH).bytes(); rest.size() >= sizeof(rtnexthop);) {
        const auto hop = netlink::value_of<rtnexthop>(rest);
        const auto size = std::clamp<std::size_t>(RTNH_ALIGN(hop.rtnh_len), sizeof(hop), rest.size());
        visit(static_cast<std::uint32_t>(hop.rtnh_ifindex),
              netlink::AttributeList(rest.first(size).subspan(sizeof(hop))));
        rest = rest.subspan(size);
    }
}

// Whether every attribute is one whose effect on a forwarded packet is known. Of the metrics, only the MTU
// and its lock have one. A realm is left out, as it makes Linux count and classify packets.
bool is_understood(const netlink::AttributeList& attributes) {
    constexpr std::array known{RTA_DST,     RTA_SRC,       RTA_OIF,   RTA_GATEWAY,    RTA_VIA,  RTA_PRIORITY,
                               RTA_PREFSRC, RTA_METRICS,   RTA_TABLE, RTA_CACHEINFO,  RTA_PREF, RTA_EXPIRES,
                               RTA_NH_ID,   RTA_MULTIPATH, RTA_ENCAP, RTA_ENCAP_TYPE, RTA_PAD};
    bool understood = true;
    attributes.for_each([&](int type, netlink::Bytes) {
        understood = understood && std::count(known.begin(), known.end(), type) != 0;
    });
    attributes.nested(RTA_METRICS).for_each([&](int type, netlink::Bytes) {
        understood = understood && type <= RTAX_FASTOPEN_NO_COOKIE;
    });
    return understood;
}

// ip_dst_mtu_maybe_forward() gives a route through a gateway 576 bytes if its MTU is locked and not set.
std::uint32_t mtu_of(const netlink::AttributeList& attributes, net::Family family) {
    const netlink::AttributeList metrics = attributes.nested(RTA_METRICS);
    const bool is_locked = (metrics.get<std::uint32_t>(RTAX_LOCK).value_or(0) & 1U << RTAX_MTU) != 0;
    return metrics.get<std::uint32_t>(RTAX_MTU).value_or(is_locked && family == net::Family::ipv4 ? 576 : 0);
}

fib::Action unicast_action(const netlink::AttributeList& attributes, net::Family family) {
    const std::uint32_t ifindex = attributes.get<std::uint32_t>(RTA_OIF).value_or(0);
    const std::uint32_t mtu = mtu_of(attributes, family);
    bool understood = is_understood(attributes);
    bool plain = !attributes.has(RTA_ENCAP);
    std::set<std::uint32_t> links;
    for_each_hop(attributes, [&](std::uint32_t link, const netlink::AttributeList& hop) {
        understood = understood && is_understood(hop);
        plain = plain && !hop.has(RTA_ENCAP);
        links.insert(link);
    });
    // The maps keep no MTU for a route that is the stack's, and the helper may take a plain hop of it.
    if (!understood || (!plain && !links.empty() && mtu != 0))
        return {.kind = Kind::kernel, .ifindex = ifindex, .trait = Trait::opaque};
    if (plain && !links.empty())
        return {.kind = Kind::kernel, .mtu = mtu, .links = {links.begin(), links.end()}};
    if (!plain || ifindex == 0) return {Kind::kernel, ifindex};
    return {Kind::forward, ifindex, gateway_of(attributes, family), mtu};
}

fib::Action action_of(const rtmsg& header, const netlink::AttributeList& attributes, net::Family family) {
    // A route for one TOS hides the destination's other routes, which all other packets take.
    if (header.rtm_tos != 0 && (header.rtm_flags & RTM_F_CLONED) == 0) {
        return {.kind = Kind::kernel,
                .ifindex = attributes.get<std::uint32_t>(RTA_OIF).value_or(0),
                .trait = Trait::opaque};
    }
    switch (header.rtm_type) {
        case RTN_UNICAST:
            return unicast_action(attributes, family);
        case RTN_LOCAL:
        case RTN_BROADCAST:
        case RTN_ANYCAST:
            return {Kind::local};
        case RTN_BLACKHOLE:
        case RTN_UNREACHABLE:
        case RTN_PROHIBIT:
            return {Kind::reject};
        case RTN_THROW:
            return {.kind = Kind::reject, .trait = Trait::throws};
        default:
            return {Kind::kernel};
    }
}

netlink::AttributeList encoded_attributes(const fib::Attributes& attributes) {
    if (attributes.encoding.empty()) return {};
    return netlink::AttributeList(view_of(attributes.encoding).subspan(sizeof(EncodingHeader)));
}

EncodingHeader encoding_header(const fib::Attributes& attributes, net::Family family) {
    if (!attributes.encoding.empty()) return netlink::value_of<EncodingHeader>(view_of(attributes.encoding));
    const fib::Action& action = attributes.action;
    if (action.kind != Kind::forward) return {RTN_UNREACHABLE};
    if (!action.gateway)
        return family == net::Family::ipv4 ? EncodingHeader{.scope = RT_SCOPE_LINK} : EncodingHeader{};
    // A neighbour is on the link whether or not a connected route covers its address.
    const bool implied = action.gateway->family() == net::Family::ipv6 && action.gateway->is_link_local();
    return {RTN_UNICAST, RT_SCOPE_UNIVERSE, static_cast<std::uint16_t>(implied ? 0 : RTNH_F_ONLINK)};
}

netlink::Message keyed_message(int type, int flags, const RouteKey& key, const EncodingHeader& how) {
    const net::PrefixPair& pair = key.pair;
    netlink::Message message(type, flags,
                             rtmsg{.rtm_family = netlink::af_of(pair.family()),
                                   .rtm_dst_len = static_cast<std::uint8_t>(pair.dst().length()),
                                   .rtm_src_len = static_cast<std::uint8_t>(pair.src().length()),
                                   .rtm_protocol = own_protocol,
                                   .rtm_scope = how.scope,
                                   .rtm_type = how.type,
                                   .rtm_flags = how.flags});
    message.put(RTA_TABLE, key.table).put(RTA_PRIORITY, key.metric).put(RTA_DST, pair.dst().address());
    if (pair.is_source_specific()) message.put(RTA_SRC, pair.src().address());
    return message;
}

void put_next_hop(netlink::Message& message, const fib::Action& action, net::Family family) {
    if (action.kind != Kind::forward) return;
    message.put(RTA_OIF, action.ifindex);
    if (!action.gateway) return;
    if (action.gateway->family() == family) {
        message.put(RTA_GATEWAY, *action.gateway);
        return;
    }
    std::string via;
    append_bytes(via, netlink::bytes_of(std::uint16_t{netlink::af_of(action.gateway->family())}));
    append_bytes(via, action.gateway->bytes());
    message.put_bytes(RTA_VIA, view_of(via));
}

}  // namespace

std::optional<TableRoute> parse_route(const nlmsghdr& message) {
    const auto header = netlink::header_of<rtmsg>(message);
    const auto family = netlink::family_of(header.rtm_family);
    if (!family || (header.rtm_flags & RTM_F_CLONED) != 0) return std::nullopt;

    const auto attributes = netlink::AttributeList::after<rtmsg>(message);
    const auto prefix = [&](int type, unsigned length) {
        return net::Prefix(attributes.address(type, *family).value_or(net::Address(*family)), length);
    };
    const net::Prefix dst = prefix(RTA_DST, header.rtm_dst_len);
    if (*family == net::Family::ipv6 && (dst.address().is_link_local() || dst.address().is_multicast())) {
        return std::nullopt;
    }

    // A route for one TOS comes before the others of its destination, whatever its metric.
    const std::uint32_t metric =
        header.rtm_tos != 0 ? 0 : attributes.get<std::uint32_t>(RTA_PRIORITY).value_or(0);
    const std::uint32_t table = attributes.get<std::uint32_t>(RTA_TABLE).value_or(header.rtm_table);
    return TableRoute{{{dst, prefix(RTA_SRC, header.rtm_src_len)}, table, metric},
                      {.origin = fib::Origin::kernel,
                       .metric = metric,
                       .action = action_of(header, attributes, *family),
                       .preferred_source = attributes.address(RTA_PREFSRC, *family),
                       .encoding = encode(header, attributes),
                       .protocol = header.rtm_protocol}};
}

fib::Action parse_answer(const nlmsghdr& message) {
    const auto header = netlink::header_of<rtmsg>(message);
    const auto attributes = netlink::AttributeList::after<rtmsg>(message);
    const net::Family family = netlink::family_of(header.rtm_family).value_or(net::Family::ipv6);
    if (header.rtm_type != RTN_UNICAST) return action_of(header, attributes, family);
    return {attributes.has(RTA_ENCAP) || attributes.has(RTA_FLOW) ? Kind::kernel : Kind::forward,
            attributes.get<std::uint32_t>(RTA_OIF).value_or(0), gateway_of(attributes, family),
            mtu_of(attributes, family)};
}

std::vector<fib::Action> hops_of(const fib::Attributes& attributes, net::Family family) {
    if (attributes.action.kind != Kind::kernel) return {attributes.action};
    const netlink::AttributeList encoded = encoded_attributes(attributes);
    const std::uint32_t mtu = mtu_of(encoded, family);
    std::vector<fib::Action> hops;
    const auto add = [&](std::uint32_t ifindex, const netlink::AttributeList& hop) {
        hops.push_back(
            {hop.has(RTA_ENCAP) ? Kind::kernel : Kind::forward, ifindex, gateway_of(hop, family), mtu});
    };
    if (const auto ifindex = encoded.get<std::uint32_t>(RTA_OIF)) add(*ifindex, encoded);
    for_each_hop(encoded, add);
    if (hops.empty()) hops.push_back(attributes.action);
    return hops;
}

int preference_of(const fib::Attributes& attributes) {
    // Two bits with a sign, of which -2 is reserved.
    constexpr std::array values{0, 1, 0, -1};
    return values.at(encoded_attributes(attributes).get<std::uint8_t>(RTA_PREF).value_or(0) & 3U);
}

netlink::Message add_message(const TableRoute& route, OnConflict on_conflict) {
    const int flags = on_conflict == OnConflict::yield     ? NLM_F_EXCL
                      : on_conflict == OnConflict::replace ? NLM_F_REPLACE
                                                           : 0;
    const fib::Attributes& attributes = route.attributes;
    const net::Family family = route.key.pair.family();
    netlink::Message message =
        keyed_message(RTM_NEWROUTE, NLM_F_CREATE | flags, route.key, encoding_header(attributes, family));
    if (attributes.preferred_source) message.put(RTA_PREFSRC, *attributes.preferred_source);
    if (attributes.encoding.empty()) {
        put_next_hop(message, attributes.action, family);
    } else {
        message.append(encoded_attributes(attributes).bytes());
    }
    return message;
}

netlink::Message delete_message(const TableRoute& route, bool by_gateway) {
    // An IPv4 metric of zero matches any, so there the type must tell a throw from the route behind it.
    const net::Family family = route.key.pair.family();
    const std::uint8_t type = route.key.metric == 0 ? encoding_header(route.attributes, family).type : 0;
    netlink::Message message = keyed_message(RTM_DELROUTE, 0, route.key, {type, RT_SCOPE_NOWHERE});
    if (by_gateway) put_next_hop(message, route.attributes.action, family);
    return message;
}

fib::Attributes throw_attributes() {
    fib::Attributes attributes{.action = {.kind = Kind::reject, .trait = Trait::throws}};
    append_bytes(attributes.encoding, netlink::bytes_of(EncodingHeader{RTN_THROW}));
    return attributes;
}

bool is_throw(const fib::Attributes& attributes) {
    return netlink::value_of<EncodingHeader>(view_of(attributes.encoding)).type == RTN_THROW;
}

}  // namespace xbabel::kernel
