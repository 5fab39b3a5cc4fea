// The tc hook while flow offload is on. It forwards by permits, and leaves notes for the learner.
#pragma once

#include "hook/tc_policy.h"
#include "offload/offload.h"

static __always_inline __u32 entry_of(const struct __sk_buff* skb, const struct XbFlowState* table) {
    __u64 entry = 0;
    bpf_probe_read_kernel(&entry, sizeof(entry), (const void*)skb + table->entry_offset);
    return entry != 0 ? (__u32)entry : ~0U;
}

static __always_inline void leave_note(enum XbFamily family, const struct __sk_buff* skb,
                                       const struct Packet* packet, const struct Arrival* arrival,
                                       struct XbConnectionMark connection_mark, __u32 generation,
                                       enum FlowPacket kind) {
    struct Note* note = note_of_this_cpu();
    if (UNLIKELY(!note)) return;
    note->packet = (__u64)skb;
    note->jiffies = bpf_jiffies64();
    note->arrival = *arrival;
    note->connection_mark = connection_mark;
    note->generation = generation;
    note->priority =
        family == XB_IPV4 && !packet->ingress->keeps_priority ? priority_of(packet->ip) : skb->priority;
    note->length = length_of(family, packet->ip);
    note->hop_limit = hop_limit_of(family, packet->ip);
    note->kind = kind;
    note->wants_kernel_route = packet->ingress->flows[family] == XB_FLOWS_BY_KERNEL_ROUTE;
}

// The helper knows whether the checksum is whole, or a device has yet to add the ports and the payload to it.
// It cannot fail here, as the headers have already been written to.
static __always_inline void tc_translate(enum XbFamily family, struct __sk_buff* skb, void* ip,
                                         __u32 link_header, const struct XbTuple* tuple,
                                         const struct Offload* offload) {
    const bool is_tcp = tuple->protocol == IPPROTO_TCP;
    const __u32 offset = link_header + header_size(family) +
                         (is_tcp ? offsetof(struct tcphdr, check) : offsetof(struct udphdr, check));
    const __u64 keep_zero = is_tcp ? 0 : BPF_F_MARK_MANGLED_0;
    const struct udphdr* udp = ip + header_size(family);
    const bool has_checksum = is_tcp || udp->check != 0;
    const struct ChecksumChange change = translate(family, ip, offload);

    bpf_l4_csum_replace(skb, offset, 0, change.addresses, keep_zero | BPF_F_PSEUDO_HDR);
    // The helper took the change out of any sum that the receiving device made over the packet, which is
    // right only where the IPv4 checksum has already cancelled the new addresses.
    if (family == XB_IPV6) bpf_csum_update(skb, change.addresses);
    if ((tuple->src_port ^ offload->src_port) | (tuple->dst_port ^ offload->dst_port)) {
        bpf_l4_csum_replace(skb, offset, 0, change.ports, keep_zero);
        if (UNLIKELY(!has_checksum)) bpf_csum_update(skb, change.ports);
    }
}

static __always_inline enum XbReason tc_send_by_permit(enum XbFamily family, struct __sk_buff* skb,
                                                       const struct Packet* packet,
                                                       const struct XbTuple* tuple, struct Offload* offload,
                                                       const struct Decision* decision) {
    const __u64 length = length_of(family, packet->ip);
    if (!fits(family, skb, packet, decision)) return XB_TOO_BIG;
    const bool to_ethernet = decision->egress->mac.present;
    void* ip = reframe(skb, packet, length, to_ethernet);
    if (UNLIKELY(!ip || ip + header_size(family) + sizeof(struct udphdr) > end_of(skb))) return XB_NO_MEMORY;

    if (LIKELY(decision->hop) && LIKELY(to_ethernet)) address_frame(family, skb, decision);
    tc_finish(family, skb, ip, decision, length);
    if (offload->flags & XB_TRANSLATES)
        tc_translate(family, skb, ip, to_ethernet ? ETH_HLEN : packet->ingress->link_header, tuple, offload);
    skb->mark = offload->mark;
    count_offloaded(offload, length);
    if (UNLIKELY(!decision->hop) && to_ethernet) {
        bpf_redirect_neigh(offload->egress, &offload->next_hop, sizeof(offload->next_hop), 0);
    } else {
        bpf_redirect(offload->egress, 0);
    }
    return XB_FORWARD;
}

static __always_inline int tc_offload(enum XbFamily family, struct __sk_buff* skb) {
    const struct XbPort* ingress = find_port(skb->ifindex);
    if (UNLIKELY(!ingress || skb->vlan_present || skb->pkt_type != PACKET_HOST)) return BY_ROUTE;
    const struct XbPortRules* rules = &ingress->rules[family];
    if (!ingress->flows[family]) {
        const enum XbReason refusal = rules->ingress;
        return refusal && needs_only_permits(rules) ? tc_verdict(refusal, ingress) : BY_ROUTE;
    }
    pull_headers(skb);
    const struct Packet packet = packet_of(skb, ingress);
    struct XbFlowState* table = flow_table();
    if (UNLIKELY(!table || packet.ip + header_size(family) > packet.end ||
                 check_header(family, packet.ip, packet.length))) {
        return BY_ROUTE;
    }
    const enum FlowPacket kind = classify(family, packet.ip, packet.end);
    if (UNLIKELY(kind == NOT_A_FLOW)) return BY_ROUTE;
    if (ingress->flows[family] == XB_FLOWS_EXEMPT) return kind == PLAIN ? EXEMPT_BY_ROUTE : BY_ROUTE;

    struct Arrival arrival = {
        .ingress = ingress->ifindex, .traffic_class = traffic_class_of(family, packet.ip), .mark = skb->mark};
    read_tuple(family, packet.ip, &arrival.tuple);
    ON_STACK(arrival);
    const __u32 generation = READ_ONCE(table->generation);
    enum XbReason reason = XB_NO_PERMIT;
    if (UNLIKELY(kind == BOUNDARY)) {
        // The other direction's tuple is known only after translation, so the learner closes that one.
        forget_flow(family, table, &arrival.tuple);
        leave_note(family, skb, &packet, &arrival, (struct XbConnectionMark){}, generation, kind);
    } else if (LIKELY(generation != 0)) {
        if (UNLIKELY(ingress->is_bridge)) arrival.entry = entry_of(skb, table);
        struct Offload offload = {};
        struct Decision decision = {};
        reason = decide_by_permit(XB_TC, family, table, generation, &packet, &arrival, &offload, &decision);
        if (LIKELY(reason == XB_FORWARD))
            return tc_verdict(tc_send_by_permit(family, skb, &packet, &arrival.tuple, &offload, &decision),
                              ingress);
        if (offload.wants_note)
            leave_note(family, skb, &packet, &arrival, offload.connection_mark, generation, kind);
    }
    return needs_only_permits(rules) ? tc_verdict(reason, ingress) : BY_ROUTE;
}

__noinline int tc_by_permit4(struct __sk_buff* skb) { return tc_offload(XB_IPV4, skb); }
__noinline int tc_by_permit6(struct __sk_buff* skb) { return tc_offload(XB_IPV6, skb); }
__noinline int tc_by_route(struct __sk_buff* skb, __u32 exempt) { return tc_run(skb, firewall_for(exempt)); }

SEC("tc")
int xbabel_tc_flow(struct __sk_buff* skb) {
    int verdict = BY_ROUTE;
    if (skb->protocol == bpf_htons(ETH_P_IP)) {
        verdict = tc_by_permit4(skb);
    } else if (skb->protocol == bpf_htons(ETH_P_IPV6)) {
        verdict = tc_by_permit6(skb);
    }
    if (LIKELY(verdict < BY_ROUTE)) return verdict;
    const bool exempt = verdict == EXEMPT_BY_ROUTE;
    verdict = tc_by_route(skb, exempt);
    return LIKELY(verdict != BY_RULES) ? verdict : tc_by_rules(skb, firewall_for(exempt));
}
