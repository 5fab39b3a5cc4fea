// The tc hook. Read it from the bottom up: a program tries the ways, and each way receives, decides and
// sends.
#pragma once

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "hook/verdict.h"
#include "packet/skb.h"

// The check never fails after reframe(), but an older verifier cannot tell.
static __always_inline void address_frame(enum XbFamily family, struct __sk_buff* skb,
                                          const struct Decision* decision) {
    struct ethhdr* ethernet = start_of(skb);
    OPAQUE(ethernet);
    if (LIKELY((void*)(ethernet + 1) <= end_of(skb))) write_ethernet(family, ethernet, decision);
}

static __always_inline enum XbReason tc_send(enum Way way, enum XbFamily family, struct __sk_buff* skb,
                                             const struct Packet* packet, struct Offload* offload,
                                             const struct Decision* decision) {
    if (!fits(family, skb, packet, decision)) return XB_TOO_BIG;
    const __u64 length = length_of(family, packet->ip);
    // A permit's route may name a next hop whose MAC only the kernel knows.
    const bool to_ethernet = way == BY_PERMIT ? decision->egress->mac.present : decision->mac.present;
    const bool has_mac = way != BY_PERMIT || decision->hop;
    void* ip = reframe(skb, packet, length, to_ethernet);
    if (UNLIKELY(!ip ||
                 ip + header_size(family) + (way == BY_PERMIT ? sizeof(struct udphdr) : 0) > end_of(skb)))
        return XB_NO_MEMORY;

    if (LIKELY(has_mac && to_ethernet)) address_frame(family, skb, decision);
    lower_hop_limit(family, ip);
    if (family == XB_IPV4) {
        if (LIKELY(!decision->egress->keeps_priority)) skb->priority = priority_of(ip);
    } else {
        // Keeps a sum that the receiving device made over the packet right. In IPv4 the edits cancel out.
        bpf_csum_update(skb, ~(__u32)bpf_htons(1));
    }
    if (way == BY_PERMIT) {
        if (offload->flags & XB_TRANSLATES)
            tc_translate(family, skb, ip, to_ethernet ? ETH_HLEN : packet->ingress->link_header, offload);
        skb->mark = offload->mark;
    }
    count_forwarded(XB_TC, way, offload, decision, length);
    if (UNLIKELY(!has_mac && to_ethernet)) {
        bpf_redirect_neigh(offload->egress, &offload->next_hop, sizeof(offload->next_hop), 0);
    } else {
        bpf_redirect(decision->egress->ifindex, 0);
    }
    return XB_FORWARD;
}

static __always_inline enum XbReason tc_forward(enum Way way, enum XbFamily family, struct __sk_buff* skb,
                                                const struct Packet* packet) {
    struct Offload offload = {};
    struct Decision decision = {};
    const enum XbReason reason = decide(XB_TC, way, family, skb, packet, &offload, &decision);
    if (UNLIKELY(reason) || !is_made(&decision)) return reason_or_next_way(way, family, packet, reason);
    return tc_send(way, family, skb, packet, &offload, &decision);
}

// Why a frame is not one that the fast path forwards.
static __always_inline enum XbReason check_frame(const struct __sk_buff* skb) {
    if (UNLIKELY(skb->vlan_present)) return XB_VLAN;
    if (LIKELY(skb->pkt_type == PACKET_HOST)) return XB_FORWARD;
    return reason_for_frame(skb->protocol, skb->pkt_type == PACKET_OTHERHOST);
}

// `type` is the frame's, and may be a constant.
static __always_inline enum XbReason tc_receive(enum Way way, struct __sk_buff* skb, __u32 type,
                                                const struct XbDevice* ingress, enum Firewall firewall) {
    const enum XbReason refusal = check_frame(skb);
    __u64 tags = 0;
    if (LIKELY(!refusal)) {
        pull_headers(skb);
    } else {
        // The stack may take it all the same, so uRPF still has to see it, past any tags for VLAN 0.
        if (!ingress->rules[XB_IPV4].urpf || skb->pkt_type == PACKET_OTHERHOST || has_lease_ended())
            return refusal;
        if (way != BY_RULES) return way == BY_PERMIT ? XB_TO_MAIN : XB_TO_RULES;
        if (skb->vlan_present) {
            if (skb->vlan_tci & VLAN_ID || !ingress->takes_priority_tags) return refusal;
            const int found = skip_priority_tags(skb);
            if (found < 0) return found == -XB_URPF_DROP ? XB_URPF_DROP : XB_VLAN;
            type = found >> 8;
            tags = found & 0xff;
        }
        const __u64 headers = LONGEST_HEADERS + tags;
        bpf_skb_pull_data(skb, skb->len < headers ? skb->len : headers);
    }
    const __u64 link_header = ingress->link_header;
    const struct Packet packet = {
        start_of(skb) + link_header + tags, end_of(skb), skb->len - link_header, ingress, firewall, refusal};
    if (type == bpf_htons(ETH_P_IPV6)) return tc_forward(way, XB_IPV6, skb, &packet);
    if (type == bpf_htons(ETH_P_IP)) return tc_forward(way, XB_IPV4, skb, &packet);
    return refusal ?: reason_for_frame(type, false);
}

// Gives tc's verdict, or the XbReason that names the next way.
static __always_inline int tc_try(enum Way way, struct __sk_buff* skb, __u32 type, enum Firewall firewall) {
    const struct XbDevice* ingress = find_device(skb->ifindex);
    const enum XbReason reason =
        LIKELY(ingress) ? tc_receive(way, skb, type, ingress, firewall) : XB_UNKNOWN_DEVICE;
    if (LIKELY(reason == XB_FORWARD)) return TC_ACT_REDIRECT;
    if (reason >= XB_TO_MAIN) return reason;
    if (way == BY_RULES && reason == XB_URPF_DROP) {
        count_urpf_drop(ingress);
        return TC_ACT_SHOT;
    }
    count_reason(reason);
    return TC_ACT_UNSPEC;
}

// The ways are functions side by side, as one within another would overflow the stack.
__noinline int tc_by_permit4(struct __sk_buff* skb) {
    return tc_try(BY_PERMIT, skb, bpf_htons(ETH_P_IP), AS_DEVICES_SAY);
}
__noinline int tc_by_permit6(struct __sk_buff* skb) {
    return tc_try(BY_PERMIT, skb, bpf_htons(ETH_P_IPV6), AS_DEVICES_SAY);
}
__noinline int tc_by_main(struct __sk_buff* skb, __u32 by_permit) {
    return tc_try(BY_MAIN, skb, skb->protocol, firewall_after(by_permit));
}
__noinline int tc_by_rules(struct __sk_buff* skb, __u32 firewall) {
    return tc_try(BY_RULES, skb, skb->protocol, firewall);
}

SEC("tc")
int xbabel_tc(struct __sk_buff* skb) {
    const int verdict = tc_try(BY_MAIN, skb, skb->protocol, AS_DEVICES_SAY);
    return LIKELY(verdict != XB_TO_RULES) ? verdict : tc_by_rules(skb, AS_DEVICES_SAY);
}

// In its place while flow offload is on.
SEC("tc")
int xbabel_tc_flow(struct __sk_buff* skb) {
    const int by_permit = skb->protocol == bpf_htons(ETH_P_IP)     ? tc_by_permit4(skb)
                          : skb->protocol == bpf_htons(ETH_P_IPV6) ? tc_by_permit6(skb)
                                                                   : XB_TO_MAIN;
    if (LIKELY(by_permit < XB_TO_MAIN)) return by_permit;
    const int verdict = tc_by_main(skb, by_permit);
    return LIKELY(verdict != XB_TO_RULES) ? verdict : tc_by_rules(skb, firewall_after(by_permit));
}
