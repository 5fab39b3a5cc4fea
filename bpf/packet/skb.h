// Reads and edits a packet at tc, where it may lack an Ethernet header, or stand for many (GSO).
#pragma once

#include <linux/tcp.h>

#include "offload/translate.h"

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

static __always_inline void pull_headers(struct __sk_buff* skb) {
    if (UNLIKELY(start_of(skb) + LONGEST_HEADERS > end_of(skb)) && end_of(skb) - start_of(skb) < skb->len) {
        bpf_skb_pull_data(skb, skb->len < LONGEST_HEADERS ? skb->len : LONGEST_HEADERS);
    }
}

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

// The helper knows whether the checksum is whole, or a device has yet to add the ports and the payload to it.
// It cannot fail here, as the headers have already been written to.
static __always_inline void tc_translate(enum XbFamily family, struct __sk_buff* skb, void* ip,
                                         __u32 link_header, const struct Offload* offload) {
    const bool is_tcp = protocol_of(family, ip) == IPPROTO_TCP;
    const __u32 offset = link_header + header_size(family) +
                         (is_tcp ? offsetof(struct tcphdr, check) : offsetof(struct udphdr, check));
    const __u64 keep_zero = is_tcp ? 0 : BPF_F_MARK_MANGLED_0;
    const struct udphdr* udp = ip + header_size(family);
    const bool has_checksum = is_tcp || udp->check != 0;
    const bool changes_ports = (udp->source ^ offload->src_port) | (udp->dest ^ offload->dst_port);
    const struct ChecksumChange change = translate(family, ip, offload);

    bpf_l4_csum_replace(skb, offset, 0, change.addresses, keep_zero | BPF_F_PSEUDO_HDR);
    // The helper took the change out of any sum that the receiving device made over the packet, which is
    // right only where the IPv4 checksum has already cancelled the new addresses.
    if (family == XB_IPV6) bpf_csum_update(skb, change.addresses);
    if (changes_ports) {
        bpf_l4_csum_replace(skb, offset, 0, change.ports, keep_zero);
        if (UNLIKELY(!has_checksum)) bpf_csum_update(skb, change.ports);
    }
}
