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

// The last check. The redirect takes effect only when the program returns XDP_REDIRECT.
static __always_inline enum XbReason xdp_claim_egress(struct xdp_md* context, const struct Packet* packet,
                                                      const struct Decision* decision, __u64 length) {
    if (UNLIKELY(length > decision->mtu || has_more_buffers(context, packet))) return XB_TOO_BIG;
    return LIKELY(bpf_redirect_map(&xb_devices, slot_of(decision->egress), 0) == XDP_REDIRECT)
               ? XB_FORWARD
               : XB_REDIRECT_FAILED;
}

static __always_inline void xdp_finish(enum XbFamily family, struct xdp_md* context, struct ethhdr* ethernet,
                                       const struct Packet* packet, const struct Decision* decision) {
    const __u64 length = length_of(family, packet->ip);
    write_ethernet(family, ethernet, decision);
    lower_hop_limit(family, packet->ip);
    // Removes the link's padding. Shrinking to a whole packet cannot fail.
    if (UNLIKELY(length < packet->length)) bpf_xdp_adjust_tail(context, (int)(length - packet->length));
    // Pads with zeros, since some drivers drop a short frame from XDP and others send it as a runt. Every
    // buffer has room for that.
    if (UNLIKELY(length < SHORTEST_PAYLOAD)) bpf_xdp_adjust_tail(context, (int)(SHORTEST_PAYLOAD - length));
    count_forwarded(XB_XDP, decision->egress, length);
    count_if_by_helper(decision);
}

static __always_inline enum XbReason xdp_send(enum XbFamily family, struct xdp_md* context,
                                              struct ethhdr* ethernet, const struct Packet* packet,
                                              const struct Decision* decision) {
    const enum XbReason reason = xdp_claim_egress(context, packet, decision, length_of(family, packet->ip));
    if (LIKELY(reason == XB_FORWARD)) xdp_finish(family, context, ethernet, packet, decision);
    return reason;
}

static __always_inline enum XbReason xdp_forward(enum XbFamily family, struct xdp_md* context,
                                                 const struct XbPort* ingress, struct ethhdr* ethernet,
                                                 const void* end, enum Firewall firewall, bool by_rules) {
    const struct Packet packet = {ethernet + 1, end, end - (void*)(ethernet + 1), ingress, firewall};
    if (UNLIKELY(packet.ip + header_size(family) > end)) return XB_MALFORMED;
    struct Decision decision = {};
    const enum XbReason reason = by_rules
                                     ? decide_in_full(XB_XDP, family, context, &packet, XB_FORWARD, &decision)
                                     : decide_by_main(XB_XDP, family, context, &packet, &decision);
    return UNLIKELY(reason) || !is_made(&decision) ? reason
                                                   : xdp_send(family, context, ethernet, &packet, &decision);
}

static __always_inline enum XbReason xdp_receive(struct xdp_md* context, const struct XbPort* ingress,
                                                 enum Firewall firewall, bool by_rules) {
    struct ethhdr* ethernet = (void*)(long)context->data;
    const void* end = (void*)(long)context->data_end;
    if (UNLIKELY(!ingress->xdp_receive)) return XB_UNSUPPORTED;
    if (UNLIKELY((void*)(ethernet + 1) > end)) return XB_MALFORMED;
    const __be16 type = ethernet->h_proto;
    if (UNLIKELY(!is_addressed_to(ingress, ethernet)))
        return reason_for_frame(type, !(ethernet->h_dest[0] & 1));
    if (type == bpf_htons(ETH_P_IPV6))
        return xdp_forward(XB_IPV6, context, ingress, ethernet, end, firewall, by_rules);
    if (type == bpf_htons(ETH_P_IP))
        return xdp_forward(XB_IPV4, context, ingress, ethernet, end, firewall, by_rules);
    return reason_for_frame(type, false);
}

// What tc will see, tc counts. It is attached wherever XDP is, unless the port says otherwise.
static __always_inline int xdp_verdict(enum XbReason reason, const struct XbPort* ingress) {
    if (LIKELY(reason == XB_FORWARD)) return XDP_REDIRECT;
    if (reason == XB_TO_RULES) return BY_RULES;
    if (reason == XB_URPF_DROP) {
        count_urpf_drop(ingress);
        return XDP_DROP;
    }
    if (reason == XB_REDIRECT_FAILED || !ingress->tc_attached) count_reason(reason);
    return XDP_PASS;
}

static __always_inline int xdp_run(struct xdp_md* context, enum Firewall firewall) {
    const struct XbPort* ingress = find_port(context->ingress_ifindex);
    return LIKELY(ingress) ? xdp_verdict(xdp_receive(context, ingress, firewall, false), ingress) : XDP_PASS;
}

__noinline int xdp_by_rules(struct xdp_md* context, __u32 firewall) {
    const struct XbPort* ingress = find_port(context->ingress_ifindex);
    return LIKELY(ingress) ? xdp_verdict(xdp_receive(context, ingress, firewall, true), ingress) : XDP_PASS;
}

SEC("xdp.frags")
int xbabel_xdp(struct xdp_md* context) {
    const int verdict = xdp_run(context, AS_PORTS_SAY);
    return LIKELY(verdict != BY_RULES) ? verdict : xdp_by_rules(context, AS_PORTS_SAY);
}
