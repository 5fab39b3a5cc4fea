// The XDP hook while flow offload is on. What it cannot forward goes on to tc, where permits are learnt.
#pragma once

#include "hook/xdp.h"
#include "offload/offload.h"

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

static __always_inline int xdp_offload(enum XbFamily family, struct xdp_md* context,
                                       const struct XbPort* ingress, struct ethhdr* ethernet,
                                       const void* end) {
    const struct Packet packet = {ethernet + 1, end, end - (void*)(ethernet + 1), ingress};
    struct XbFlowState* table = flow_table();
    if (!ingress->flows[family] || UNLIKELY(!table) || UNLIKELY(packet.ip + header_size(family) > end) ||
        UNLIKELY(check_header(family, packet.ip, packet.length)) ||
        classify(family, packet.ip, end) != PLAIN) {
        return BY_ROUTE;
    }
    if (ingress->flows[family] == XB_FLOWS_EXEMPT) return EXEMPT_BY_ROUTE;

    struct Arrival arrival = {.ingress = ingress->ifindex,
                              .traffic_class = traffic_class_of(family, packet.ip)};
    read_tuple(family, packet.ip, &arrival.tuple);
    ON_STACK(arrival);
    struct Offload offload = {};
    struct Decision decision = {};
    const __u32 generation = READ_ONCE(table->generation);
    if (generation == 0 ||
        decide_by_permit(XB_XDP, family, table, generation, &packet, &arrival, &offload, &decision)) {
        return needs_only_permits(&ingress->rules[family]) ? XDP_PASS : BY_ROUTE;
    }
    const __u64 length = length_of(family, packet.ip);
    const enum XbReason reason = xdp_claim_egress(context, &packet, &decision, length);
    if (UNLIKELY(reason)) return xdp_verdict(reason, ingress);
    if (offload.flags & XB_TRANSLATES) xdp_translate(family, packet.ip, end, &offload);
    count_offloaded(&offload, length);
    xdp_finish(family, context, ethernet, &packet, &decision);
    return XDP_REDIRECT;
}

__noinline int xdp_by_permit(struct xdp_md* context) {
    const struct XbPort* ingress = find_port(context->ingress_ifindex);
    struct ethhdr* ethernet = (void*)(long)context->data;
    const void* end = (void*)(long)context->data_end;
    if (LIKELY(ingress && ingress->xdp_receive && (void*)(ethernet + 1) <= end &&
               is_addressed_to(ingress, ethernet))) {
        if (ethernet->h_proto == bpf_htons(ETH_P_IPV6))
            return xdp_offload(XB_IPV6, context, ingress, ethernet, end);
        if (ethernet->h_proto == bpf_htons(ETH_P_IP))
            return xdp_offload(XB_IPV4, context, ingress, ethernet, end);
    }
    return BY_ROUTE;
}

__noinline int xdp_by_route(struct xdp_md* context, __u32 exempt) {
    return xdp_run(context, firewall_for(exempt));
}

SEC("xdp.frags")
int xbabel_xdp_flow(struct xdp_md* context) {
    int verdict = xdp_by_permit(context);
    if (LIKELY(verdict < BY_ROUTE)) return verdict;
    const bool exempt = verdict == EXEMPT_BY_ROUTE;
    verdict = xdp_by_route(context, exempt);
    return LIKELY(verdict != BY_RULES) ? verdict : xdp_by_rules(context, firewall_for(exempt));
}
