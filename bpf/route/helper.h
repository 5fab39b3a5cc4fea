// Asks bpf_fib_lookup, "the helper", which walks the kernel's own rules and picks among multipath next hops
// by the kernel's own hash. It is asked only where it is known to answer as the stack would.
#pragma once

#include "route/decision.h"
#include "route/rules.h"

// These would not fit on the stack.
struct Scratch {
    struct Query query;
    struct bpf_fib_lookup lookup;
    struct XbHop hop;  // the helper's answer
};

MAP(xb_scratch, PERCPU_ARRAY, 1, struct Scratch);

static __always_inline struct Scratch* scratch_of_this_cpu(void) { return value_at(&xb_scratch, 0); }

// What the kernel's rules and hashes read from a TCP or UDP packet that is no fragment.
struct Question {
    const void* dst;
    const void* src;
    const __u16* ports;
    __u32 protocol;
    __u32 class_and_label;  // IPv4's type of service, or the flow information of IPv6 in network order
    __u32 iif;
    __u32 mark;
    __u32 kernel_table;  // that has the multipath route
    bool has_hash;       // from the NIC or from a socket, which the stack may use in place of its own
};

static __always_inline bool is_for_helper(__u32 route) {
    return xb_kind(route) == XB_IS_MULTIPATH || xb_kind(route) == XB_IS_FOR_HELPER;
}

// Fills the scratch's hop.
static __always_inline enum XbReason ask_helper(enum XbFamily family, void* context,
                                                const struct Question* question, __u32 route,
                                                struct Scratch* scratch) {
    // A kernel that lacks one of these flags refuses it, and the stack gets the packet.
    enum {
        INET = 2,
        INET6 = 10,
        BY_TABLE = BPF_FIB_LOOKUP_DIRECT | 1 << 3,
        BY_MARK = 1 << 5,
        LABEL = 0xfffff
    };
    const __u32 policy = READ_ONCE(state.policy[family]);
    if (policy & XB_HELPER_NEVER || (policy & XB_HELPER_WITHOUT_HASH && question->has_hash) ||
        (policy & XB_HELPER_WITHOUT_LABEL && question->class_and_label & bpf_htonl(LABEL))) {
        return reason_for(route);
    }
    struct bpf_fib_lookup* lookup = &scratch->lookup;
    // With a length, it gives an MTU.
    *lookup = (struct bpf_fib_lookup){.family = family == XB_IPV4 ? INET : INET6,
                                      .l4_protocol = question->protocol,
                                      .sport = question->ports[0],
                                      .dport = question->ports[1],
                                      .tot_len = 1,
                                      .ifindex = question->iif};
    if (family == XB_IPV4) {
        lookup->tos = question->class_and_label;
        lookup->ipv4_dst = *(const __u32*)question->dst;
        lookup->ipv4_src = *(const __u32*)question->src;
    } else {
        lookup->flowinfo = question->class_and_label;
        *(struct in6_addr*)lookup->ipv6_dst = *(const struct in6_addr*)question->dst;
        *(struct in6_addr*)lookup->ipv6_src = *(const struct in6_addr*)question->src;
    }
    // Newer kernels read the table and the mark from fields that are otherwise results.
    __u32 flags = 0;
    if (policy & XB_HELPER_NEEDS_TABLE) {
        if (xb_kind(route) != XB_IS_MULTIPATH) return reason_for(route);
        flags = question->kernel_table == MAIN_TABLE ? BPF_FIB_LOOKUP_DIRECT : BY_TABLE;
        *(__u32*)&lookup->h_vlan_proto = question->kernel_table;
    } else if (family == XB_IPV6 && xb_kind(route) == XB_IS_MULTIPATH && !(policy & XB_BY_RULES) &&
               question->kernel_table == MAIN_TABLE) {
        flags = BPF_FIB_LOOKUP_DIRECT;  // spares the local table, which the index has ruled out
    } else if (policy & XB_RULES_USE_MARKS && question->mark != 0) {
        flags = BY_MARK;
        *(__u32*)lookup->smac = question->mark;
    }
    const long result = bpf_fib_lookup(context, lookup, sizeof(*lookup), flags);
    if (result == BPF_FIB_LKUP_RET_NO_NEIGH) return XB_NO_NEIGHBOUR;
    if (result != BPF_FIB_LKUP_RET_SUCCESS) return reason_for(route);

    struct XbHop* hop = &scratch->hop;
    *hop = (struct XbHop){.mac.present = 1, .ifindex = lookup->ifindex, .mtu = lookup->mtu_result, .used = 1};
    // The helper overlooks a route's MTU unless that is both set and locked.
    const __u16 limit = xb_kind(route) == XB_IS_MULTIPATH ? hop_of(route)->mtu : xb_number(route);
    if (limit < hop->mtu) hop->mtu = limit;
    __builtin_memcpy(hop->mac.bytes, __builtin_assume_aligned(lookup->dmac, 2), ETH_ALEN);
    return XB_FORWARD;
}

// The stack hashes other packets by what is inside them, or finds no ports in them.
static __always_inline enum XbReason pick_next_hop(enum XbHook hook, enum XbFamily family, void* context,
                                                   const struct Packet* packet, __u32 route,
                                                   __u32 kernel_table, struct Scratch* scratch) {
    enum { FRAGMENT = 0x3fff, FLOW_INFORMATION = 0x0fffffff };
    const struct iphdr* ip = packet->ip;
    const __u16* ports = packet->ip + header_size(family);
    const __u8 protocol = protocol_of(family, ip);
    if ((protocol != IPPROTO_TCP && protocol != IPPROTO_UDP) || (const void*)(ports + 2) > packet->end ||
        length_of(family, ip) < header_size(family) + sizeof(struct udphdr) ||
        (family == XB_IPV4 && ip->frag_off & bpf_htons(FRAGMENT))) {
        return reason_for(route);
    }
    const struct __sk_buff* skb = context;
    const struct Question question = {
        .dst = destination_of(family, ip),
        .src = source_of(family, ip),
        .ports = ports,
        .protocol = protocol,
        .class_and_label = family == XB_IPV4 ? ip->tos : *(const __u32*)ip & bpf_htonl(FLOW_INFORMATION),
        .iif = packet->ingress->ifindex,
        .mark = hook == XB_TC ? skb->mark : 0,
        .kernel_table = kernel_table,
        .has_hash = hook == XB_XDP || skb->hash != 0};
    const enum XbReason reason = ask_helper(family, context, &question, route, scratch);
    if (reason) return reason;
    __u8* used = &state.neighbour_used[xb_neighbour_hint(scratch->hop.ifindex, scratch->hop.mac)];
    if (UNLIKELY(!READ_ONCE(*used))) *used = 1;
    return XB_FORWARD;
}
