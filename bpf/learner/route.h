// Reads the route that the kernel gave a packet which it has forwarded.
#pragma once

#include "learner/grant.h"
#include "learner/kernel_types.h"

// The route that the kernel attached, if it leads straight out of this device. A packet that the fast path
// redirected has none.
static __always_inline const struct dst_entry* route_of(const struct sk_buff* packet) {
    const struct dst_entry* route = (const void*)(BPF_CORE_READ(packet, _skb_refdst) & ~1UL);
    if (!route || BPF_CORE_READ(route, dev) != BPF_CORE_READ(packet, dev)) return NULL;
    return BPF_CORE_READ(route, lwtstate) ? NULL : route;
}

static __always_inline bool read_next_hop(enum XbFamily family, const struct dst_entry* route,
                                          struct Departure* departure) {
    enum { INET = 2, INET6 = 10, UNICAST = 1, HAS_GATEWAY = 2, METRICS_FLAGS = 3, MTU_LOCK = 1 << 2 };
    struct {
        __u32 locks;
        __u32 mtu;
    } metrics = {};
    bpf_probe_read_kernel(&metrics, sizeof(metrics),
                          (const void*)(BPF_CORE_READ(route, _metrics) & ~(unsigned long)METRICS_FLAGS));
    // As in ip_dst_mtu_maybe_forward().
    const __u32 mtu = family == XB_IPV4 && metrics.mtu == 0 && metrics.locks & MTU_LOCK ? 576 : metrics.mtu;
    departure->mtu = mtu == 0 || mtu > 0xffff ? 0xffff : mtu;
    departure->flags |= XB_HAS_KERNEL_ROUTE;
    departure->next_hop_family = family == XB_IPV4 ? INET : INET6;
    copy_address(family, departure->next_hop, departure->tuple.dst);

    if (family == XB_IPV6) {
        const struct rt6_info* ipv6 = (const void*)route;
        if (!(BPF_CORE_READ(ipv6, rt6i_flags) & HAS_GATEWAY)) return true;
        return bpf_core_read(departure->next_hop, sizeof(departure->next_hop), &ipv6->rt6i_gateway) == 0;
    }
    const struct rtable* ipv4 = (const void*)route;
    const __u8 gateway_family = BPF_CORE_READ(ipv4, rt_gw_family);
    if (gateway_family != 0) {
        departure->next_hop_family = gateway_family;
        bpf_core_read(departure->next_hop, sizeof(departure->next_hop), &ipv4->rt_gw4);
    }
    return BPF_CORE_READ(ipv4, rt_type) == UNICAST;
}
