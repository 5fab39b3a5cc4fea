#include "xbabel/firewall/conntrack.hpp"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_conntrack_tcp.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

#include <fstream>

#include "xbabel/net/socket_option.hpp"

namespace xbabel::firewall {
namespace {

// Holds about a thousand events. Past that it is cheaper to end all permits than to look each one up.
constexpr int deletion_buffer_bytes = 512 << 10;

// Without NLM_F_CREATE, IPCTNL_MSG_CT_NEW only changes an entry that exists.
netlink::Message request_for_entry(int type, const net::Tuple& tuple) {
    const bool ipv4 = tuple.src.family() == net::Family::ipv4;
    netlink::Message message =
        netlink::netfilter_request(NFNL_SUBSYS_CTNETLINK, type, netlink::af_of(tuple.src.family()));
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

// Linux 6.1 to 6.12 leave these bits unused in the flags of an entry's directions, and clear them when a new
// connection takes the entry over. The learner knows the first as XB_TCP_SIGNED.
constexpr std::uint8_t signed_bit = 0x40;
constexpr std::uint8_t ending_bit = 0x80;

void put_signature(netlink::Message& message, std::uint8_t also_set, std::uint8_t cleared,
                   std::optional<TcpState> state = std::nullopt) {
    const std::uint8_t set = signed_bit | IP_CT_TCP_FLAG_BE_LIBERAL | also_set;
    const nf_ct_tcp_flags flags{set, static_cast<std::uint8_t>(set | cleared | IP_CT_TCP_FLAG_MAXACK_SET)};
    message.nest(CTA_PROTOINFO, [&] {
        message.nest(CTA_PROTOINFO_TCP, [&] {
            if (state) message.put(CTA_PROTOINFO_TCP_STATE, *state);
            message.put(CTA_PROTOINFO_TCP_FLAGS_ORIGINAL, flags).put(CTA_PROTOINFO_TCP_FLAGS_REPLY, flags);
        });
    });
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

std::optional<ConntrackEntry> parse_entry(const nlmsghdr& message) {
    const auto tuple = entry_tuple(message, CTA_TUPLE_ORIG);
    if (!tuple) return std::nullopt;
    const auto attributes = netlink::AttributeList::after<nfgenmsg>(message);
    const std::uint32_t status = attributes.big_endian(CTA_STATUS).value_or(0);
    const auto tcp = attributes.nested(CTA_PROTOINFO).nested(CTA_PROTOINFO_TCP);
    const auto flags_of = [&](int direction) {
        return tcp.get<nf_ct_tcp_flags>(direction).value_or(nf_ct_tcp_flags{}).flags;
    };
    const unsigned both =
        flags_of(CTA_PROTOINFO_TCP_FLAGS_ORIGINAL) & flags_of(CTA_PROTOINFO_TCP_FLAGS_REPLY);
    const unsigned either =
        flags_of(CTA_PROTOINFO_TCP_FLAGS_ORIGINAL) | flags_of(CTA_PROTOINFO_TCP_FLAGS_REPLY);
    // tcp_new() makes an entry in mid-stream liberal. It then presumes SACK, and knows no window scale.
    const bool is_picked_up =
        (both & (IP_CT_TCP_FLAG_SACK_PERM | IP_CT_TCP_FLAG_WINDOW_SCALE)) == IP_CT_TCP_FLAG_SACK_PERM;
    // The timeouts of these are not the kernel's usual ones.
    if ((status & (IPS_FIXED_TIMEOUT | IPS_OFFLOAD)) != 0) return std::nullopt;
    return ConntrackEntry{.tuple = *tuple,
                          .left = std::chrono::seconds(attributes.big_endian(CTA_TIMEOUT).value_or(0)),
                          .is_assured = (status & IPS_ASSURED) != 0,
                          .is_signed = (both & signed_bit) != 0,
                          .is_ending = (both & ending_bit) != 0,
                          .was_made_liberal = (both & IP_CT_TCP_FLAG_BE_LIBERAL) != 0 && !is_picked_up,
                          .awaits_ack = (either & IP_CT_TCP_FLAG_DATA_UNACKNOWLEDGED) != 0,
                          .has_seen_fin = (either & IP_CT_TCP_FLAG_CLOSE_INIT) != 0,
                          .state = tcp.get<TcpState>(CTA_PROTOINFO_TCP_STATE).value_or(TcpState::none)};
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

ConntrackTimeouts ConntrackTimeouts::read() {
    const auto setting = [](const std::string& name) {
        unsigned value = 0;
        std::ifstream("/proc/sys/net/netfilter/nf_conntrack_" + name) >> value;
        return value;
    };
    const auto of_tcp = [&](const std::string& name) {
        return std::chrono::seconds(setting("tcp_timeout_" + name));
    };
    using enum TcpState;
    return {.tcp = {{established, of_tcp("established")},
                    {fin_wait, of_tcp("fin_wait")},
                    {close_wait, of_tcp("close_wait")},
                    {last_ack, of_tcp("last_ack")},
                    {time_wait, of_tcp("time_wait")},
                    {close, of_tcp("close")}},
            .unacknowledged = of_tcp("unacknowledged"),
            .retransmitted = of_tcp("max_retrans"),
            .most_retransmissions = setting("tcp_max_retrans"),
            .udp_stream = std::chrono::seconds(setting("udp_timeout_stream"))};
}

std::optional<ConntrackEntry> Conntrack::find(const net::Tuple& tuple) {
    std::optional<ConntrackEntry> entry;
    requests_.request(request_for_entry(IPCTNL_MSG_CT_GET, tuple),
                      [&](const nlmsghdr& reply) { entry = parse_entry(reply); });
    return entry;
}

bool Conntrack::for_each_assured(const std::function<void(const ConntrackEntry&)>& visit) {
    netlink::Message request =
        netlink::netfilter_request(NFNL_SUBSYS_CTNETLINK, IPCTNL_MSG_CT_GET, AF_UNSPEC);
    request.put(CTA_STATUS, htonl(IPS_ASSURED)).put(CTA_STATUS_MASK, htonl(IPS_ASSURED));
    return static_cast<bool>(requests_.dump(std::move(request), [&](const nlmsghdr& message) {
        if (const auto entry = parse_entry(message)) visit(*entry);
    }));
}

void Conntrack::sign(const net::Tuple& tuple) {
    netlink::Message message = request_for_entry(IPCTNL_MSG_CT_NEW, tuple);
    put_signature(message, 0, 0);
    requests_.request(message);
}

void Conntrack::edit(const net::Tuple& tuple, const EntryEdit& edit) {
    netlink::Message message = request_for_entry(IPCTNL_MSG_CT_NEW, tuple);
    if (edit.timeout) message.put(CTA_TIMEOUT, htonl(static_cast<std::uint32_t>(edit.timeout->count())));
    if (tuple.protocol == IPPROTO_TCP) {
        put_signature(message, edit.is_ending ? ending_bit : 0,
                      edit.is_ending ? 0 : ending_bit | IP_CT_TCP_FLAG_DATA_UNACKNOWLEDGED, edit.state);
    }
    requests_.request(message);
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
