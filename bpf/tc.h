// The tc hook: devices with and without an Ethernet header, and packets that the stack has merged (GSO).
#pragma once

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/tcp.h>

#include "verdict.h"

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

// The band in the egress qdisc that Linux gives a forwarded IPv4 packet, by its type of service.
static __always_inline __u32 priority_of(const struct iphdr* ip) {
    const __u32 by_delay_and_throughput =
        TC_PRIO_BESTEFFORT | TC_PRIO_BULK << 4 | TC_PRIO_INTERACTIVE << 8 | TC_PRIO_INTERACTIVE_BULK << 12;
    return by_delay_and_throughput >> (ip->tos >> 3 & 3) * 4 & 0xf;
}

// Removes the link's padding and makes room for an Ethernet header. The kernel can still take the packet if
// this fails. It drops a header that the egress does not want by itself.
static __always_inline bool resize(struct __sk_buff* skb, __u64 padding, bool add_ethernet) {
    if (UNLIKELY(padding != 0) && bpf_skb_change_tail(skb, skb->len - padding, 0) != 0) return false;
    return LIKELY(!add_ethernet) || bpf_skb_change_head(skb, ETH_HLEN, 0) == 0;
}

static __always_inline enum XbReason tc_forward(enum XbFamily family, struct __sk_buff* skb,
                                                const struct XbPort* ingress) {
    const __u64 link_header = ingress->link_header;
    const struct Packet packet = {start_of(skb) + link_header, end_of(skb), skb->len - link_header, ingress};
    if (UNLIKELY(packet.ip + header_size(family) > packet.end)) return XB_MALFORMED;
    struct Decision decision = {};
    const enum XbReason reason = decide(XB_TC, family, &packet, &decision);
    if (UNLIKELY(reason)) return reason;
    const __u64 length = length_of(family, packet.ip);
    if (length > decision.mtu && !segments_fit(family, skb, &packet, &decision)) return XB_TOO_BIG;

    const bool to_ethernet = decision.mac.present;
    if (UNLIKELY(!resize(skb, packet.length - length, to_ethernet && link_header == 0))) return XB_NO_MEMORY;
    struct ethhdr* ethernet = start_of(skb);
    void* ip = to_ethernet ? ethernet + 1 : start_of(skb) + link_header;
    OPAQUE(ip);  // the verifier only knows the bounds of this very pointer
    if (UNLIKELY(ip + header_size(family) > end_of(skb))) return XB_NO_MEMORY;
    if (LIKELY(to_ethernet)) write_ethernet(family, ethernet, &decision);
    lower_hop_limit(family, ip);
    if (family == XB_IPV4) {
        skb->priority = priority_of(ip);
    } else {
        // Keeps a sum that the receiving device made over the packet right. In IPv4 the edits cancel out.
        bpf_csum_update(skb, ~(__u32)bpf_htons(1));
    }
    count_forwarded(XB_TC, decision.egress, length);
    bpf_redirect(decision.egress->ifindex, 0);
    return XB_FORWARD;
}

static __always_inline enum XbReason tc_receive(struct __sk_buff* skb, const struct XbPort* ingress) {
    if (UNLIKELY(skb->vlan_present)) return XB_VLAN;
    if (UNLIKELY(start_of(skb) + LONGEST_HEADERS > end_of(skb)) && end_of(skb) - start_of(skb) < skb->len) {
        bpf_skb_pull_data(skb, skb->len < LONGEST_HEADERS ? skb->len : LONGEST_HEADERS);
    }
    if (UNLIKELY(skb->pkt_type != PACKET_HOST)) {
        return reason_for_frame(skb->protocol, skb->pkt_type == PACKET_OTHERHOST);
    }
    if (skb->protocol == bpf_htons(ETH_P_IPV6)) return tc_forward(XB_IPV6, skb, ingress);
    if (skb->protocol == bpf_htons(ETH_P_IP)) return tc_forward(XB_IPV4, skb, ingress);
    return reason_for_frame(skb->protocol, false);
}

SEC("tc")
int xbabel_tc(struct __sk_buff* skb) {
    const struct XbPort* ingress = find_port(skb->ifindex);
    const enum XbReason reason = LIKELY(ingress) ? tc_receive(skb, ingress) : XB_UNKNOWN_PORT;
    if (LIKELY(reason == XB_FORWARD)) return TC_ACT_REDIRECT;
    if (reason == XB_URPF_DROP) {
        count_urpf_drop(ingress);
        return TC_ACT_SHOT;
    }
    count_reason(reason);
    return TC_ACT_UNSPEC;
}
