#include "xbabel/firewall/conntrack.hpp"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/netfilter/nf_conntrack_tcp.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

#include "xbabel/net/socket_option.hpp"

namespace xbabel::firewall {
namespace {

// Holds about a thousand events. Past that it is cheaper to end all permits than to look each one up.
constexpr int deletion_buffer_bytes = 512 << 10;

netlink::Message conntrack_request(int type, std::uint8_t family) {
    return {NFNL_SUBSYS_CTNETLINK << 8 | type, 0, nfgenmsg{.nfgen_family = family}};
}

// Without NLM_F_CREATE, IPCTNL_MSG_CT_NEW only changes an entry that exists.
netlink::Message request_for_entry(int type, const net::Tuple& tuple) {
    const bool ipv4 = tuple.src.family() == net::Family::ipv4;
    netlink::Message message = conntrack_request(type, netlink::af_of(tuple.src.family()));
    message.nest(CTA_TUPLE_ORIG, [&] {
        message.nest(CTA_TUPLE_IP, [&] {
            message.put(ipv4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC, tuple.src)
                .put(ipv4 ? CTA_IP_V4_DST : CTA_IP_V6_DST, tuple.dst);
        });
        message.nest(CTA_TUPLE_PROTO, [&] {
            message.put(CTA_PROTO_NUM, tuple.protocol)
                .put(CTA_PROTO_SRC_PORT, htons(tuple.src_port))
                .put(CTA_PROTO_DST_PORT, htons(tuple.dst_port));
        });
    });
    return message;
}

netlink::Message set_tcp_flags(const net::Tuple& tuple, nf_ct_tcp_flags flags) {
    netlink::Message message = request_for_entry(IPCTNL_MSG_CT_NEW, tuple);
    message.nest(CTA_PROTOINFO, [&] {
        message.nest(CTA_PROTOINFO_TCP, [&] {
            message.put(CTA_PROTOINFO_TCP_FLAGS_ORIGINAL, flags).put(CTA_PROTOINFO_TCP_FLAGS_REPLY, flags);
        });
    });
    return message;
}

std::optional<net::Tuple> entry_tuple(const nlmsghdr& entry, int direction) {
    const auto tuple = netlink::AttributeList::after<nfgenmsg>(entry).nested(direction);
    const auto ip = tuple.nested(CTA_TUPLE_IP);
    const auto transport = tuple.nested(CTA_TUPLE_PROTO);
    const bool ipv4 = ip.has(CTA_IP_V4_SRC);
    const net::Family family = ipv4 ? net::Family::ipv4 : net::Family::ipv6;
    const auto src = ip.address(ipv4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC, family);
    const auto dst = ip.address(ipv4 ? CTA_IP_V4_DST : CTA_IP_V6_DST, family);
    const auto src_port = transport.get<std::uint16_t>(CTA_PROTO_SRC_PORT);
    const auto dst_port = transport.get<std::uint16_t>(CTA_PROTO_DST_PORT);
    if (!src || !dst || !src_port || !dst_port) return std::nullopt;
    return net::Tuple{*src, *dst, ntohs(*src_port), ntohs(*dst_port),
                      transport.get<std::uint8_t>(CTA_PROTO_NUM).value_or(0)};
}

bool has_shortened_timeout(const nlmsghdr& entry, const TcpTimeouts& timeouts) {
    const auto attributes = netlink::AttributeList::after<nfgenmsg>(entry);
    const auto tcp = attributes.nested(CTA_PROTOINFO).nested(CTA_PROTOINFO_TCP);
    const auto flags = tcp.get<nf_ct_tcp_flags>(CTA_PROTOINFO_TCP_FLAGS_ORIGINAL).value_or(nf_ct_tcp_flags{});
    const std::chrono::seconds left(ntohl(attributes.get<std::uint32_t>(CTA_TIMEOUT).value_or(~0U)));
    return tcp.get<std::uint8_t>(CTA_PROTOINFO_TCP_STATE) == TCP_CONNTRACK_ESTABLISHED &&
           (flags.flags & IP_CT_TCP_FLAG_BE_LIBERAL) != 0 && left <= timeouts.shortened &&
           timeouts.shortened < timeouts.established;
}

// A classic BPF program. It drops the event of an entry that has expired, which has no CTA_TIMEOUT, and that
// of a TCP entry in any state but ESTABLISHED, which has no permit.
std::vector<sock_filter> deletion_filter() {
    constexpr std::uint32_t keep = ~0U;
    std::vector<sock_filter> code;
    // With a place in the message in the accumulator, this leaves that of the attribute there, or returns.
    const auto find = [&](int how, std::uint32_t attribute, std::uint32_t verdict_if_absent) {
        code.insert(code.end(), {BPF_STMT(BPF_LDX | BPF_IMM, attribute),
                                 BPF_STMT(BPF_LD | BPF_ABS, static_cast<std::uint32_t>(SKF_AD_OFF + how)),
                                 BPF_JUMP(BPF_JMP | BPF_JEQ, 0, 0, 1), BPF_STMT(BPF_RET, verdict_if_absent)});
    };
    const sock_filter first_attribute = BPF_STMT(BPF_LD | BPF_IMM, NLMSG_SPACE(sizeof(nfgenmsg)));
    code.push_back(first_attribute);
    find(SKF_AD_NLATTR, CTA_TIMEOUT, 0);
    code.push_back(first_attribute);
    find(SKF_AD_NLATTR, CTA_PROTOINFO, keep);
    find(SKF_AD_NLATTR_NEST, CTA_PROTOINFO_TCP, keep);
    find(SKF_AD_NLATTR_NEST, CTA_PROTOINFO_TCP_STATE, keep);
    code.insert(code.end(), {BPF_STMT(BPF_MISC | BPF_TAX, 0), BPF_STMT(BPF_LD | BPF_B | BPF_IND, NLA_HDRLEN),
                             BPF_JUMP(BPF_JMP | BPF_JEQ, TCP_CONNTRACK_ESTABLISHED, 0, 1),
                             BPF_STMT(BPF_RET, keep), BPF_STMT(BPF_RET, 0)});
    return code;
}

}  // namespace

void ConntrackEditor::relax(const net::Tuple& tuple) {
    requests_.request(set_tcp_flags(
        tuple, {IP_CT_TCP_FLAG_BE_LIBERAL, IP_CT_TCP_FLAG_BE_LIBERAL | IP_CT_TCP_FLAG_MAXACK_SET}));
}

void ConntrackEditor::restore(const net::Tuple& tuple, const TcpTimeouts& timeouts) {
    netlink::Message message = set_tcp_flags(tuple, {0, IP_CT_TCP_FLAG_DATA_UNACKNOWLEDGED});
    requests_.request(
        message.put(CTA_TIMEOUT, htonl(static_cast<std::uint32_t>(timeouts.established.count()))));
}

void ConntrackEditor::restore_timeout(const net::Tuple& tuple, const TcpTimeouts& timeouts) {
    bool shortened = false;
    requests_.request(request_for_entry(IPCTNL_MSG_CT_GET, tuple),
                      [&](const nlmsghdr& entry) { shortened = has_shortened_timeout(entry, timeouts); });
    if (shortened) restore(tuple, timeouts);
}

void ConntrackEditor::restore_all_timeouts(const TcpTimeouts& timeouts) {
    netlink::RequestSocket(NETLINK_NETFILTER)
        .dump(conntrack_request(IPCTNL_MSG_CT_GET, AF_UNSPEC), [&](const nlmsghdr& entry) {
            if (!has_shortened_timeout(entry, timeouts)) return;
            if (const auto tuple = entry_tuple(entry, CTA_TUPLE_ORIG)) restore(*tuple, timeouts);
        });
}

ConntrackDeletions::ConntrackDeletions() : events_(NETLINK_NETFILTER, {}, deletion_buffer_bytes) {
    std::vector<sock_filter> filter = deletion_filter();
    // Without the filter, the other events are only wasted.
    net::set_socket_option(fd(), SOL_SOCKET, SO_ATTACH_FILTER,
                           sock_fprog{static_cast<std::uint16_t>(filter.size()), filter.data()});
    events_.join(NFNLGRP_CONNTRACK_DESTROY);
}

netlink::EventSocket::ReadResult ConntrackDeletions::read(const Handler& handle) {
    return events_.read([&](const nlmsghdr& event) {
        const auto original = entry_tuple(event, CTA_TUPLE_ORIG);
        const auto reply = entry_tuple(event, CTA_TUPLE_REPLY);
        if (original && reply) handle(*original, *reply);
    });
}

}  // namespace xbabel::firewall
