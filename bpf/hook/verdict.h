// Carries a decision out and counts it, in the ways that XDP and tc share.
#pragma once

#include "decide.h"
#include "offload/translate.h"

static __always_inline void count_reason(enum XbReason reason) {
    __u64* count = value_at(&xb_reasons, reason);
    if (count) ++*count;
}

static __always_inline void count_urpf_drop(const struct XbDevice* ingress) {
    struct XbDeviceCounters* counters = value_at(&xb_device_counts, slot_of(ingress));
    if (counters) counters->urpf_drops++;
}

static __always_inline bool is_addressed_to(const struct XbDevice* device, const struct ethhdr* ethernet) {
    const __u16* theirs = (const __u16*)ethernet->h_dest;
    const __u16* ours = (const __u16*)device->mac.bytes;
    return *(const __u32*)theirs == *(const __u32*)ours && theirs[2] == ours[2];
}

// For a frame that is not IP sent to the device's own address.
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

static __always_inline void count_forwarded(enum XbHook hook, enum Way way, const struct Offload* offload,
                                            const struct Decision* decision, __u64 length) {
    // A flow's packets nearly always arrive on one CPU, so these need not be atomic.
    if (way == BY_PERMIT) {
        offload->permit->packets++;
        offload->permit->bytes += length;
    }
    if (decision->by_helper) count_reason(XB_FORWARDED_BY_HELPER);
    struct XbDeviceCounters* counters = value_at(&xb_device_counts, slot_of(decision->egress));
    if (UNLIKELY(!counters)) return;
    counters->packets[hook]++;
    counters->bytes += length;
}

// A packet without a permit still needs a look at its route for uRPF, or if it may bypass the firewall.
static __always_inline enum XbReason reason_or_next_way(enum Way way, enum XbFamily family,
                                                        const struct Packet* packet, enum XbReason reason) {
    const struct XbDeviceRules* rules = &packet->ingress->rules[family];
    return way == BY_PERMIT && reason < XB_TO_MAIN && (rules->urpf || rules->ingress == XB_BYPASS_ONLY)
               ? XB_TO_MAIN
               : reason;
}

// This makes even the first rule of a machine hold at once.
static __always_inline enum Firewall firewall_after(enum XbReason by_permit) {
    struct XbFlowState* table = flow_table();
    if (UNLIKELY(!table || !is_approved(table))) return UNREAD;
    return by_permit == XB_EXEMPT_TO_MAIN ? EXEMPTS_PACKET : AS_DEVICES_SAY;
}
