// Reads from a packet which flow it belongs to.
#pragma once

#include <linux/tcp.h>

#include "packet/headers.h"
#include "xbabel/dataplane/flow_layout.h"

enum FlowPacket {
    NOT_A_FLOW,  // another protocol, a fragment, or anything unusual
    PLAIN,       // UDP, or TCP with ACK and without SYN, FIN, RST or URG
    BOUNDARY,    // TCP with SYN, FIN or RST, where a connection begins or ends
};

// All that the rules and the routes may depend on, and that a permit must therefore match.
struct Arrival {
    struct XbTuple tuple;
    __u32 ingress;
    __u32 traffic_class;
    __u32 mark;
    // With br_netfilter, a bridge has already tracked the packet and translated its destination, so two
    // connections can arrive with one tuple. The low bits of the packet's pointer to its entry tell them
    // apart.
    __u32 entry;
} __attribute__((aligned(8)));

// The IP header must have passed check_header(). Unless the result is NOT_A_FLOW, the fixed part of the TCP
// or UDP header lies before `end`.
static __always_inline enum FlowPacket classify(enum XbFamily family, const void* ip, const void* end) {
    enum { FIN = 0x01, SYN = 0x02, RST = 0x04, ACK = 0x10, URG = 0x20, FLAGS_AT = 13, FRAGMENT = 0x3fff };
    if (family == XB_IPV4 && UNLIKELY(((const struct iphdr*)ip)->frag_off & bpf_htons(FRAGMENT)))
        return NOT_A_FLOW;
    const __u64 length = length_of(family, ip) - header_size(family);
    const struct udphdr* udp = ip + header_size(family);
    if (UNLIKELY((const void*)(udp + 1) > end)) return NOT_A_FLOW;
    if (protocol_of(family, ip) == IPPROTO_UDP)
        return LIKELY(bpf_ntohs(udp->len) == length) && length >= sizeof(*udp) ? PLAIN : NOT_A_FLOW;

    const struct tcphdr* tcp = (const void*)udp;
    if (protocol_of(family, ip) != IPPROTO_TCP || (const void*)(tcp + 1) > end) return NOT_A_FLOW;
    if (UNLIKELY(tcp->doff < sizeof(*tcp) / 4 || tcp->doff * 4 > length)) return NOT_A_FLOW;
    const __u8 flags = ((const __u8*)tcp)[FLAGS_AT];
    if (LIKELY((flags & (FIN | SYN | RST | ACK | URG)) == ACK)) return PLAIN;
    return flags & (FIN | SYN | RST) ? BOUNDARY : NOT_A_FLOW;
}

static __always_inline void copy_address(enum XbFamily family, __u32* to, const __u32* from) {
    to[0] = from[0];
    to[1] = family == XB_IPV6 ? from[1] : 0;
    to[2] = family == XB_IPV6 ? from[2] : 0;
    to[3] = family == XB_IPV6 ? from[3] : 0;
}

// Zero if they are equal. Differences are combined with `|`, which spares the verifier a branch for each.
static __always_inline __u32 address_difference(enum XbFamily family, const __u32* one, const __u32* other) {
    if (family == XB_IPV4) return one[0] ^ other[0];
    return (one[0] ^ other[0]) | (one[1] ^ other[1]) | (one[2] ^ other[2]) | (one[3] ^ other[3]);
}

static __always_inline void read_tuple(enum XbFamily family, const void* ip, struct XbTuple* tuple) {
    const struct udphdr* ports = ip + header_size(family);
    copy_address(family, tuple->src, source_of(family, ip));
    copy_address(family, tuple->dst, destination_of(family, ip));
    tuple->src_port = ports->source;
    tuple->dst_port = ports->dest;
    tuple->family = family;
    tuple->protocol = protocol_of(family, ip);
    tuple->padding = 0;
}

// Without the ECN bits, which change within a flow.
static __always_inline __u32 traffic_class_of(enum XbFamily family, const void* ip) {
    return *(const __u32*)ip & bpf_htonl(family == XB_IPV4 ? 0x00fc0000 : 0x0fcfffff);
}
