// What the IP header alone says about a packet, and the one edit that forwarding makes to it.
#pragma once

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_sched.h>
#include <linux/udp.h>

#include "common.h"

static __always_inline __u32 header_size(enum XbFamily family) {
    return family == XB_IPV4 ? sizeof(struct iphdr) : sizeof(struct ipv6hdr);
}

static __always_inline const void* source_of(enum XbFamily family, const void* ip) {
    return ip + (family == XB_IPV4 ? offsetof(struct iphdr, saddr) : offsetof(struct ipv6hdr, saddr));
}

static __always_inline const void* destination_of(enum XbFamily family, const void* ip) {
    return ip + (family == XB_IPV4 ? offsetof(struct iphdr, daddr) : offsetof(struct ipv6hdr, daddr));
}

static __always_inline __u8 protocol_of(enum XbFamily family, const void* ip) {
    return family == XB_IPV4 ? ((const struct iphdr*)ip)->protocol : ((const struct ipv6hdr*)ip)->nexthdr;
}

static __always_inline __u8 hop_limit_of(enum XbFamily family, const void* ip) {
    return family == XB_IPV4 ? ((const struct iphdr*)ip)->ttl : ((const struct ipv6hdr*)ip)->hop_limit;
}

static __always_inline __u64 length_of(enum XbFamily family, const void* ip) {
    if (family == XB_IPV4) return bpf_ntohs(((const struct iphdr*)ip)->tot_len);
    return bpf_ntohs(((const struct ipv6hdr*)ip)->payload_len) + sizeof(struct ipv6hdr);
}

// Unspecified, loopback, mapped, link-local, multicast, broadcast and reserved: the kernel has rules for
// each.
static __always_inline bool is_special(enum XbFamily family, const void* address) {
    const __u64 top = bpf_ntohs(*(const __u16*)address);
    if (family == XB_IPV6) return top - 1 >= 0xfe80 - 1;
    return top - 0x0100 >= 0xe000 - 0x0100 || top >> 8 == 127 || top == 0xa9fe;
}

// The unspecified, link-local, multicast and broadcast ones among them.
static __always_inline bool is_unroutable(enum XbFamily family, const void* address) {
    const __u32* words = address;
    const __u32 top = bpf_ntohl(words[0]);
    if (family == XB_IPV4) return top == 0 || top == ~0U || top >> 16 == 0xa9fe || top >> 28 == 0xe;
    return (top | words[1] | words[2] | words[3]) == 0 || top >> 22 == 0xfe80 >> 6 || top >> 24 == 0xff;
}

static __always_inline bool has_right_checksum(const void* ip) {
    const __u32* words = ip;
    __u64 sum = (__u64)words[0] + words[1] + words[2] + words[3] + words[4];
    sum = (sum & 0xffff) + (sum >> 16);
    return (sum & 0xffff) + (sum >> 16) == 0xffff;
}

// `available` counts the bytes from the IP header on. A length of zero belongs to a jumbogram.
static __always_inline enum XbReason check_header(enum XbFamily family, const void* ip, __u64 available) {
    const __u8 first = *(const __u8*)ip;
    if (family == XB_IPV4) {
        if (UNLIKELY(first != 0x45)) return first > 0x45 && first <= 0x4f ? XB_OPTIONS : XB_MALFORMED;
        if (UNLIKELY(!has_right_checksum(ip))) return XB_MALFORMED;
    } else {
        if (UNLIKELY(first >> 4 != 6)) return XB_MALFORMED;
        if (UNLIKELY(protocol_of(family, ip) == IPPROTO_HOPOPTS)) return XB_OPTIONS;
    }
    const __u64 length = length_of(family, ip);
    if (UNLIKELY(length > available || length <= header_size(family))) return XB_MALFORMED;
    return XB_FORWARD;
}

// The kernel may answer these as a proxy, whatever their destination and their hop limit.
static __always_inline bool is_neighbour_discovery(enum XbFamily family, const void* ip, const void* end) {
    if (family != XB_IPV6 || LIKELY(protocol_of(family, ip) != IPPROTO_ICMPV6)) return false;
    const __u8* type = ip + sizeof(struct ipv6hdr);
    return (const void*)(type + 1) <= end && *type >= 133 && *type <= 137;
}

static __always_inline bool is_dhcp(enum XbFamily family, const void* ip, const void* end) {
    const struct udphdr* udp = ip + header_size(family);
    if (protocol_of(family, ip) != IPPROTO_UDP || (const void*)(udp + 1) > end) return false;
    const __u16 port = bpf_ntohs(udp->dest);
    return family == XB_IPV4 ? port == 67 || port == 68 : port == 546 || port == 547;
}

// The band in the egress qdisc that Linux gives a forwarded IPv4 packet, by its type of service.
static __always_inline __u32 priority_of(const struct iphdr* ip) {
    const __u32 by_delay_and_throughput =
        TC_PRIO_BESTEFFORT | TC_PRIO_BULK << 4 | TC_PRIO_INTERACTIVE << 8 | TC_PRIO_INTERACTIVE_BULK << 12;
    return by_delay_and_throughput >> (ip->tos >> 3 & 3) * 4 & 0xf;
}

static __always_inline void lower_hop_limit(enum XbFamily family, void* ip) {
    if (family == XB_IPV6) {
        ((struct ipv6hdr*)ip)->hop_limit--;
        return;
    }
    // RFC 1624. Like the kernel, it never writes 0xffff.
    struct iphdr* header = ip;
    const __u64 sum = (__u64)header->check + bpf_htons(0x0100);
    header->check = sum + ((sum + 1) >> 16);
    header->ttl--;
}
