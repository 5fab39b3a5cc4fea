#include "nexthops.hpp"

#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

namespace xbabel::kernel {
namespace {

using ByteBuffer = std::vector<std::uint8_t>;

void append_raw(ByteBuffer& buffer, netlink::Bytes bytes) {
    std::ranges::copy(bytes, std::back_inserter(buffer));
}

void append_attribute(ByteBuffer& buffer, std::uint16_t type, netlink::Bytes value) {
    append_raw(buffer, netlink::bytes_of(rtattr{static_cast<std::uint16_t>(RTA_LENGTH(value.size())), type}));
    append_raw(buffer, value);
    buffer.resize(RTA_ALIGN(buffer.size()));
}

netlink::AttributeList attributes_of_object(netlink::Bytes object) {
    return netlink::AttributeList(object.subspan(std::min(object.size(), sizeof(nhmsg))));
}

std::uint8_t onlink_flag_of(netlink::Bytes object) {
    return netlink::value_of<nhmsg>(object).nh_flags & RTNH_F_ONLINK;
}

// All of a hop but its interface, which a multipath route has in another place.
void append_gateway(ByteBuffer& buffer, netlink::Bytes object, unsigned route_family) {
    const netlink::AttributeList attributes = attributes_of_object(object);
    const std::uint16_t family = netlink::value_of<nhmsg>(object).nh_family;
    if (const auto gateway = attributes.find(NHA_GATEWAY)) {
        ByteBuffer value;
        if (family != route_family) append_raw(value, netlink::bytes_of(family));
        append_raw(value, *gateway);
        append_attribute(buffer, family == route_family ? RTA_GATEWAY : RTA_VIA, value);
    }
    if (const auto value = attributes.find(NHA_ENCAP)) append_attribute(buffer, RTA_ENCAP, *value);
    if (const auto value = attributes.find(NHA_ENCAP_TYPE)) append_attribute(buffer, RTA_ENCAP_TYPE, *value);
}

}  // namespace

netlink::Bytes Nexthops::object(std::uint32_t id) {
    const auto [known, is_new] = known_.try_emplace(id);
    Buffer& payload = known->second;
    if (is_new) {
        socket_.request(netlink::Message(RTM_GETNEXTHOP, 0, nhmsg{}).put(NHA_ID, id),
                        [&](const nlmsghdr& reply) { append_raw(payload, netlink::payload_of(reply)); });
    }
    return payload;
}

void Nexthops::append_group(Buffer& route, netlink::Bytes group, unsigned route_family) {
    Buffer hops;
    for (; group.size() >= sizeof(nexthop_grp); group = group.subspan(sizeof(nexthop_grp))) {
        const auto entry = netlink::value_of<nexthop_grp>(group);
        const netlink::Bytes member = object(entry.id);
        Buffer gateway;
        append_gateway(gateway, member, route_family);
        const rtnexthop hop{static_cast<std::uint16_t>(sizeof(rtnexthop) + gateway.size()),
                            onlink_flag_of(member), entry.weight,
                            attributes_of_object(member).get<int>(NHA_OIF).value_or(0)};
        append_raw(hops, netlink::bytes_of(hop));
        append_raw(hops, gateway);
    }
    append_attribute(route, RTA_MULTIPATH, hops);
}

// Writes the message that the kernel would have sent in the compatible mode, and parses that.
std::optional<TableRoute> Nexthops::resolve(const nlmsghdr& message) {
    const auto attributes = netlink::AttributeList::after<rtmsg>(message);
    const auto id = attributes.get<std::uint32_t>(RTA_NH_ID);
    if (!id || attributes.has(RTA_OIF) || attributes.has(RTA_MULTIPATH)) return std::nullopt;

    netlink::Bytes hop = object(*id);
    auto header = netlink::header_of<rtmsg>(message);
    Buffer added;
    const netlink::Bytes group = attributes_of_object(hop).find(NHA_GROUP).value_or(netlink::Bytes{});
    if (group.size() == sizeof(nexthop_grp)) hop = object(netlink::value_of<nexthop_grp>(group).id);
    if (group.size() > sizeof(nexthop_grp)) {
        append_group(added, group, header.rtm_family);
    } else if (const auto ifindex = attributes_of_object(hop).find(NHA_OIF)) {
        append_attribute(added, RTA_OIF, *ifindex);
        append_gateway(added, hop, header.rtm_family);
        header.rtm_flags |= onlink_flag_of(hop);
    }

    nlmsghdr envelope = message;
    envelope.nlmsg_len = NLMSG_LENGTH(sizeof(header) + added.size() + attributes.bytes().size());
    Buffer whole;
    for (const netlink::Bytes part :
         {netlink::bytes_of(envelope), netlink::bytes_of(header), netlink::Bytes(added), attributes.bytes()})
        append_raw(whole, part);
    auto route = parse_route(*reinterpret_cast<const nlmsghdr*>(whole.data()));
    if (route && route->attributes.action.kind == fib::Action::Kind::forward)
        route->attributes.action = {.kind = fib::Action::Kind::kernel,
                                    .ifindex = route->attributes.action.ifindex,
                                    .mtu = route->attributes.action.mtu,
                                    .links = {route->attributes.action.ifindex}};
    return route;
}

}  // namespace xbabel::kernel
