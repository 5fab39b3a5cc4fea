// Carries a decision out and counts it, in the ways that XDP and tc share.
#pragma once

#include "route/policy.h"

// What a part of a program returns in place of a verdict, to name the part that goes on. The parts are
// functions side by side, as one within another would overflow the stack.
enum { BY_ROUTE = 100, EXEMPT_BY_ROUTE, BY_RULES };

static __always_inline struct XbPortCounters* counters_of(const struct XbPort* port) {
    const __u32 slot = slot_of(port);
    return bpf_map_lookup_elem(&xb_port_counts, &slot);
}

static __always_inline void count_reason(enum XbReason reason) {
    const __u32 key = reason;
    __u64* count = bpf_map_lookup_elem(&xb_reasons, &key);
    if (count) ++*count;
}

static __always_inline void count_urpf_drop(const struct XbPort* ingress) {
    struct XbPortCounters* counters = counters_of(ingress);
    if (counters) counters->urpf_drops++;
}

static __always_inline bool is_addressed_to(const struct XbPort* port, const struct ethhdr* ethernet) {
    const __u16* theirs = (const __u16*)ethernet->h_dest;
    const __u16* ours = (const __u16*)port->mac.bytes;
    return *(const __u32*)theirs == *(const __u32*)ours && theirs[2] == ours[2];
}

// For a frame that is not IP sent to the port's own address.
static __always_inline enum XbReason reason_for_frame(__be16 type, bool for_another_host) {
    if (for_another_host) return XB_OTHER_MAC;
    if (type == bpf_htons(ETH_P_IP) || type == bpf_htons(ETH_P_IPV6)) return XB_SPECIAL_ADDRESS;
    return type == bpf_htons(ETH_P_8021Q) || type == bpf_htons(ETH_P_8021AD) ? XB_VLAN : XB_NOT_IP;
}

// Each address is stored as a word, whose last two bytes the next store overwrites.
static __always_inline void write_ethernet(enum XbFamily family, struct ethhdr* ethernet,
                                           const struct Decision* decision) {
    void* bytes = ethernet;  // the compiler would write a field of a packed struct byte by byte
    *(volatile __u64*)bytes = decision->mac.word;
    *(volatile __u64*)(bytes + ETH_ALEN) = READ_ONCE(decision->egress->mac.word);
    ethernet->h_proto = bpf_htons(family == XB_IPV4 ? ETH_P_IP : ETH_P_IPV6);
    // Reading first leaves the cache line shared between CPUs.
    if (UNLIKELY(!READ_ONCE(decision->hop->used))) decision->hop->used = 1;
}

static __always_inline void count_if_by_helper(const struct Decision* decision) {
    if (decision->by_helper) count_reason(XB_FORWARDED_BY_HELPER);
}

static __always_inline void count_forwarded(enum XbHook hook, const struct XbPort* egress, __u64 length) {
    struct XbPortCounters* counters = counters_of(egress);
    if (UNLIKELY(!counters)) return;
    counters->packets[hook]++;
    counters->bytes += length;
}
