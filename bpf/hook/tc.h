// The tc hook: devices with and without an Ethernet header, and packets that the stack has merged (GSO).
#pragma once

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>
#include <linux/tcp.h>

#include "hook/verdict.h"

enum { LONGEST_HEADERS = ETH_HLEN + sizeof(struct ipv6hdr) + sizeof(struct tcphdr) };

static __always_inline void* start_of(const struct __sk_buff* skb) { return (void*)(long)skb->data; }
static __always_inline void* end_of(const struct __sk_buff* skb) { return (void*)(long)skb->data_end; }

static __always_inline bool segments_fit(enum XbFamily family, struct __sk_buff* skb,
                                         const struct Packet* packet, const struct Decision* decision) {
    if (skb->gso_size == 0) return false;
    if (protocol_of(family, packet->ip) == IPPROTO_TCP) {
        const struct tcphdr* tcp = packet->ip + header_size(family);
        return (const void*)(tcp + 1) <= packet->end &&
               header_size(family) + tcp->doff * 4 + skb->gso_size <= decision->mtu;
    }
    // Any other segment may repeat a tunnel's inner headers, which only the kernel knows. Its check goes by
    // the device's MTU, and passes unseen whatever fits with a link header added.
    __u32 device_mtu = 0;
    return packet->length > decision->mtu + ETH_HLEN &&
           bpf_check_mtu(skb, decision->egress->ifindex, &device_mtu, 0, BPF_MTU_CHK_SEGS) == 0 &&
           device_mtu <= decision->mtu;
}

static __always_inline bool fits(enum XbFamily family, struct __sk_buff* skb, const struct Packet* packet,
                                 const struct Decision* decision) {
    return length_of(family, packet->ip) <= decision->mtu || segments_fit(family, skb, packet, decision);
}

static __always_inline struct Packet packet_of(const struct __sk_buff* skb, const struct XbPort* ingress) {
    const __u64 link_header = ingress->link_header;
    return (struct Packet){start_of(skb) + link_header, end_of(skb), skb->len - link_header, ingress};
}

// Removes the link's padding, makes room for an Ethernet header, and returns where the IP header now is. If
// this fails, the kernel can still take the packet. The kernel itself drops a header that the egress does not
// want.
static __always_inline void* reframe(struct __sk_buff* skb, const struct Packet* packet, __u64 length,
                                     bool to_ethernet) {
    const __u64 link_header = packet->ingress->link_header;
    const __u64 padding = packet->length - length;
    if (UNLIKELY(padding != 0) && bpf_skb_change_tail(skb, skb->len - padding, 0) != 0) return NULL;
    if (UNLIKELY(to_ethernet && link_header == 0) && bpf_skb_change_head(skb, ETH_HLEN, 0) != 0) return NULL;
    void* ip = start_of(skb) + (to_ethernet ? ETH_HLEN : link_header);
    OPAQUE(ip);  // the verifier only knows the bounds of this very pointer
    return ip;
}

// The check never fails after reframe(), but an older verifier cannot tell.
static __always_inline void address_frame(enum XbFamily family, struct __sk_buff* skb,
                                          const struct Decision* decision) {
    struct ethhdr* ethernet = start_of(skb);
    OPAQUE(ethernet);
    if (LIKELY((void*)(ethernet + 1) <= end_of(skb))) write_ethernet(family, ethernet, decision);
}

// What the kernel does to every packet that it forwards.
static __always_inline void tc_finish(enum XbFamily family, struct __sk_buff* skb, void* ip,
                                      const struct Decision* decision, __u64 length) {
    lower_hop_limit(family, ip);
    if (family == XB_IPV4) {
        if (LIKELY(!decision->egress->keeps_priority)) skb->priority = priority_of(ip);
    } else {
        // Keeps a sum that the receiving device made over the packet right. In IPv4 the edits cancel out.
        bpf_csum_update(skb, ~(__u32)bpf_htons(1));
    }
    count_forwarded(XB_TC, decision->egress, length);
}

static __always_inline enum XbReason tc_send(enum XbFamily family, struct __sk_buff* skb,
                                             const struct Packet* packet, const struct Decision* decision) {
    if (!fits(family, skb, packet, decision)) return XB_TOO_BIG;
    const __u64 length = length_of(family, packet->ip);
    const bool to_ethernet = decision->mac.present;
    void* ip = reframe(skb, packet, length, to_ethernet);
    if (UNLIKELY(!ip || ip + header_size(family) > end_of(skb))) return XB_NO_MEMORY;
    if (LIKELY(to_ethernet)) address_frame(family, skb, decision);
    tc_finish(family, skb, ip, decision, length);
    count_if_by_helper(decision);
    bpf_redirect(decision->egress->ifindex, 0);
    return XB_FORWARD;
}

static __always_inline enum XbReason tc_forward(enum XbFamily family, struct __sk_buff* skb,
                                                const struct XbPort* ingress, enum Firewall firewall) {
    struct Packet packet = packet_of(skb, ingress);
    packet.firewall = firewall;
    if (UNLIKELY(packet.ip + header_size(family) > packet.end)) return XB_MALFORMED;
    struct Decision decision = {};
    const enum XbReason reason = decide_by_main(XB_TC, family, skb, &packet, &decision);
    return UNLIKELY(reason) || !is_made(&decision) ? reason : tc_send(family, skb, &packet, &decision);
}

static __always_inline void pull_headers(struct __sk_buff* skb) {
    if (UNLIKELY(start_of(skb) + LONGEST_HEADERS > end_of(skb)) && end_of(skb) - start_of(skb) < skb->len) {
        bpf_skb_pull_data(skb, skb->len < LONGEST_HEADERS ? skb->len : LONGEST_HEADERS);
    }
}

// Why a frame is not one that the fast path forwards.
static __always_inline enum XbReason check_frame(const struct __sk_buff* skb) {
    if (UNLIKELY(skb->vlan_present)) return XB_VLAN;
    if (LIKELY(skb->pkt_type == PACKET_HOST)) return XB_FORWARD;
    return reason_for_frame(skb->protocol, skb->pkt_type == PACKET_OTHERHOST);
}

static __always_inline enum XbReason tc_receive(struct __sk_buff* skb, const struct XbPort* ingress,
                                                enum Firewall firewall) {
    const enum XbReason reason = check_frame(skb);
    // The stack may take it all the same, so uRPF still has to see it.
    if (UNLIKELY(reason)) return ingress->rules[XB_IPV4].urpf ? XB_TO_RULES : reason;
    pull_headers(skb);
    if (skb->protocol == bpf_htons(ETH_P_IPV6)) return tc_forward(XB_IPV6, skb, ingress, firewall);
    if (skb->protocol == bpf_htons(ETH_P_IP)) return tc_forward(XB_IPV4, skb, ingress, firewall);
    return reason_for_frame(skb->protocol, false);
}

static __always_inline int tc_verdict(enum XbReason reason, const struct XbPort* ingress) {
    if (LIKELY(reason == XB_FORWARD)) return TC_ACT_REDIRECT;
    if (reason == XB_TO_RULES) return BY_RULES;
    if (reason == XB_URPF_DROP) {
        count_urpf_drop(ingress);
        return TC_ACT_SHOT;
    }
    count_reason(reason);
    return TC_ACT_UNSPEC;
}

static __always_inline int tc_run(struct __sk_buff* skb, enum Firewall firewall) {
    const struct XbPort* ingress = find_port(skb->ifindex);
    return tc_verdict(LIKELY(ingress) ? tc_receive(skb, ingress, firewall) : XB_UNKNOWN_PORT, ingress);
}
