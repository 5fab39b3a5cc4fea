// The XDP hook: Ethernet to Ethernet. The programs take frames of several buffers, so that the driver allows
// a jumbo MTU, and leave them to tc: few drivers can transmit one.
#pragma once

#include "hook/verdict.h"

enum { SHORTEST_PAYLOAD = ETH_ZLEN - ETH_HLEN };

// A packet that goes on past its first buffer has failed the check of its length. This finds the frame that
// only has something after the packet there. No driver fills a buffer with as little as 128 bytes.
static __always_inline bool has_more_buffers(struct xdp_md* context, const struct Packet* packet) {
    return packet->length > 128 && bpf_xdp_get_buff_len(context) != packet->length + ETH_HLEN;
}

// XDP sees whole checksums, never ones that a device has yet to finish.
static __always_inline void xdp_translate(enum XbFamily family, void* ip, const void* end,
                                          const struct Offload* offload) {
    const struct ChecksumChange parts = translate(family, ip, offload);
    const __u32 change = fold_to_32((__u64)parts.addresses + parts.ports);
    struct udphdr* udp = ip + header_size(family);
    struct tcphdr* tcp = (void*)udp;
    if (protocol_of(family, ip) == IPPROTO_TCP) {
        if (LIKELY((const void*)(tcp + 1) <= end)) tcp->check = changed_checksum(tcp->check, change);
    } else if (udp->check != 0) {
        // RFC 768: zero means that there is no checksum.
        const __u16 checksum = changed_checksum(udp->check, change);
        udp->check = checksum != 0 ? checksum : 0xffff;
    }
}

static __always_inline enum XbReason xdp_send(enum Way way, enum XbFamily family, struct xdp_md* context,
                                              struct ethhdr* ethernet, const struct Packet* packet,
                                              const struct Offload* offload,
                                              const struct Decision* decision) {
    const __u64 length = length_of(family, packet->ip);
    if (UNLIKELY(length > decision->mtu || has_more_buffers(context, packet))) return XB_TOO_BIG;
    // The last check. The redirect takes effect only when the program returns XDP_REDIRECT.
    if (UNLIKELY(bpf_redirect_map(&xb_devices, slot_of(decision->egress), 0) != XDP_REDIRECT))
        return XB_REDIRECT_FAILED;

    if (way == BY_PERMIT) follow_flow(family, PLAIN, true, packet, offload);
    if (way == BY_PERMIT && offload->flags & XB_TRANSLATES)
        xdp_translate(family, packet->ip, packet->end, offload);
    write_ethernet(family, ethernet, decision);
    lower_hop_limit(family, packet->ip);
    // Removes the link's padding. Shrinking to a whole packet cannot fail.
    if (UNLIKELY(length < packet->length)) bpf_xdp_adjust_tail(context, (int)(length - packet->length));
    // Pads with zeros, since some drivers drop a short frame from XDP and others send it as a runt. Every
    // buffer has room for that.
    if (UNLIKELY(length < SHORTEST_PAYLOAD)) bpf_xdp_adjust_tail(context, (int)(SHORTEST_PAYLOAD - length));
    count_forwarded(XB_XDP, way, offload, decision, length);
    return XB_FORWARD;
}

static __always_inline enum XbReason xdp_forward(enum Way way, enum XbFamily family, struct xdp_md* context,
                                                 struct ethhdr* ethernet, const struct Packet* packet) {
    struct Offload offload = {};
    struct Decision decision = {};
    const enum XbReason reason = decide(XB_XDP, way, family, context, packet, &offload, &decision);
    if (UNLIKELY(reason) || !is_made(&decision)) return reason_or_next_way(way, family, packet, reason);
    return xdp_send(way, family, context, ethernet, packet, &offload, &decision);
}

static __always_inline enum XbReason xdp_receive(enum Way way, struct xdp_md* context,
                                                 const struct XbDevice* ingress, enum Firewall firewall) {
    struct ethhdr* ethernet = (void*)(long)context->data;
    const void* end = (void*)(long)context->data_end;
    if (UNLIKELY(!ingress->xdp_receive)) return XB_UNSUPPORTED;
    if (UNLIKELY((void*)(ethernet + 1) > end)) return XB_MALFORMED;
    const __be16 type = ethernet->h_proto;
    if (UNLIKELY(!is_addressed_to(ingress, ethernet)))
        return reason_for_frame(type, !(ethernet->h_dest[0] & 1));
    const struct Packet packet = {ethernet + 1, end, end - (void*)(ethernet + 1), ingress, firewall};
    if (type == bpf_htons(ETH_P_IPV6)) return xdp_forward(way, XB_IPV6, context, ethernet, &packet);
    if (type == bpf_htons(ETH_P_IP)) return xdp_forward(way, XB_IPV4, context, ethernet, &packet);
    return reason_for_frame(type, false);
}

// Gives XDP's verdict, or the XbReason that names the next way.
static __always_inline int xdp_try(enum Way way, struct xdp_md* context, enum Firewall firewall) {
    const struct XbDevice* ingress = find_device(context->ingress_ifindex);
    if (UNLIKELY(!ingress)) return XDP_PASS;
    const enum XbReason reason = xdp_receive(way, context, ingress, firewall);
    if (LIKELY(reason == XB_FORWARD)) return XDP_REDIRECT;
    if (reason >= XB_TO_MAIN) return reason;
    if (way == BY_RULES && reason == XB_URPF_DROP) {
        count_urpf_drop(ingress);
        return XDP_DROP;
    }
    // What tc will see, tc counts. It is attached wherever XDP is, unless the device says otherwise.
    if (reason == XB_REDIRECT_FAILED || !ingress->tc_attached) count_reason(reason);
    return XDP_PASS;
}

// The ways are functions side by side, as one within another would overflow the stack.
__noinline int xdp_by_permit(struct xdp_md* context) { return xdp_try(BY_PERMIT, context, AS_DEVICES_SAY); }
__noinline int xdp_by_main(struct xdp_md* context, __u32 by_permit) {
    return xdp_try(BY_MAIN, context, firewall_after(by_permit));
}
__noinline int xdp_by_rules(struct xdp_md* context, __u32 firewall) {
    return xdp_try(BY_RULES, context, firewall);
}

SEC("xdp.frags")
int xbabel_xdp(struct xdp_md* context) {
    const int verdict = xdp_try(BY_MAIN, context, AS_DEVICES_SAY);
    return LIKELY(verdict != XB_TO_RULES) ? verdict : xdp_by_rules(context, AS_DEVICES_SAY);
}

// In its place while flow offload is on.
SEC("xdp.frags")
int xbabel_xdp_flow(struct xdp_md* context) {
    const int by_permit = xdp_by_permit(context);
    if (LIKELY(by_permit < XB_TO_MAIN)) return by_permit;
    const int verdict = xdp_by_main(context, by_permit);
    return LIKELY(verdict != XB_TO_RULES) ? verdict : xdp_by_rules(context, firewall_after(by_permit));
}
