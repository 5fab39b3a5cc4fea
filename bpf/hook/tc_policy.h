// The tc hook for what tc.h cannot decide by the main table, and the program without flow offload.
#pragma once

#include "hook/tc.h"

enum { TAG_SIZE = 4, VLAN_ID = 0x0fff, MOST_PRIORITY_TAGS = 8 };

static __always_inline bool is_tag(__be16 type) {
    return type == bpf_htons(ETH_P_8021Q) || type == bpf_htons(ETH_P_8021AD);
}

// Linux takes a frame whose tags all have VLAN 0 for an untagged one. The first tag is already out of the
// frame. This gives the size of the others, with the type that follows them above its low byte; or a negative
// XbReason.
__noinline int skip_priority_tags(struct __sk_buff* skb) {
    __be16 tag[2] = {0, skb->protocol};
    for (int tags = 0; tags < MOST_PRIORITY_TAGS; tags++) {
        if (!is_tag(tag[1])) return (tag[1] << 8) | (tags * TAG_SIZE);
        if (bpf_skb_load_bytes(skb, ETH_HLEN + tags * TAG_SIZE, tag, sizeof(tag)) != 0 ||
            (tag[0] & bpf_htons(VLAN_ID))) {
            return -XB_VLAN;
        }
    }
    return -XB_URPF_DROP;
}

static __always_inline enum XbReason tc_forward_in_full(enum XbFamily family, struct __sk_buff* skb,
                                                        const struct Packet* packet, enum XbReason refusal) {
    if (UNLIKELY(packet->ip + header_size(family) > packet->end)) return XB_MALFORMED;
    struct Decision decision = {};
    const enum XbReason reason = decide_in_full(XB_TC, family, skb, packet, refusal, &decision);
    return UNLIKELY(reason) || !is_made(&decision) ? reason : tc_send(family, skb, packet, &decision);
}

static __always_inline enum XbReason tc_receive_in_full(struct __sk_buff* skb, const struct XbPort* ingress,
                                                        enum Firewall firewall) {
    const enum XbReason refusal = check_frame(skb);
    __u32 type = skb->protocol;
    __u64 tags = 0;
    if (UNLIKELY(refusal)) {
        if (skb->pkt_type == PACKET_OTHERHOST || has_lease_ended()) return refusal;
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
    struct Packet packet = packet_of(skb, ingress);
    packet.ip += tags;
    packet.firewall = firewall;
    if (type == bpf_htons(ETH_P_IPV6)) return tc_forward_in_full(XB_IPV6, skb, &packet, refusal);
    if (type == bpf_htons(ETH_P_IP)) return tc_forward_in_full(XB_IPV4, skb, &packet, refusal);
    return refusal ? refusal : XB_NOT_IP;
}

__noinline int tc_by_rules(struct __sk_buff* skb, __u32 firewall) {
    const struct XbPort* ingress = find_port(skb->ifindex);
    return tc_verdict(LIKELY(ingress) ? tc_receive_in_full(skb, ingress, firewall) : XB_UNKNOWN_PORT,
                      ingress);
}

SEC("tc")
int xbabel_tc(struct __sk_buff* skb) {
    const int verdict = tc_run(skb, AS_PORTS_SAY);
    return LIKELY(verdict != BY_RULES) ? verdict : tc_by_rules(skb, AS_PORTS_SAY);
}
