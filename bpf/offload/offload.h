// Finds the route of a packet behind a firewall by its permit.
#pragma once

#include "offload/permits.h"
#include "route/main.h"

// What is known of a packet's flow. Most of it is a copy of what the permit says, taken while that did not
// change.
struct Offload {
    __u32 src[4];  // as the packet leaves
    __u32 dst[4];
    __u16 src_port;
    __u16 dst_port;
    __u32 egress;
    __u32 mark;
    __u32 flags;
    __u32 mtu;  // with XB_HAS_KERNEL_ROUTE, like the next
    struct bpf_redir_neigh next_hop;
    struct XbPermit* permit;  // these two are set if the flow has a place in the table
    struct XbSegments* segments;
    struct XbConnectionMark connection_mark;  // as it is now; with XB_WATCHES_MARK
    bool wants_note;                          // the packet has no permit, and the learner should look at it
};

enum { CANDIDATE_TAG = 0xfff0, CANDIDATE_COUNT = 0x000f };

static __always_inline __u16* counter_of(struct XbFlowState* table, __u64 hash) {
    return &table->candidates[hash >> 32 & (XB_CANDIDATES - 1)];
}

// True for every XB_PACKETS_TO_LEARN packets of a flow. Flows that share a counter take it from each other
// only by chance, and less often as the count rises, or each would keep resetting the other's count.
static __always_inline bool count_candidate(struct XbFlowState* table, __u64 hash) {
    __u16* counter = counter_of(table, hash);
    const __u16 own = hash >> 16 & CANDIDATE_TAG;
    const __u16 seen = READ_ONCE(*counter);
    if ((seen & CANDIDATE_TAG) != own) {
        const __u32 count = seen & CANDIDATE_COUNT;
        if (count == 0 || bpf_get_prandom_u32() % (4 * count) == 0) *counter = own | 1;
        return false;
    }
    const bool enough = (seen & CANDIDATE_COUNT) >= XB_PACKETS_TO_LEARN - 1;
    *counter = enough ? own : seen + 1;
    return enough;
}

// A new connection that reuses a tuple counts its packets from zero.
static __always_inline void forget_candidate(struct XbFlowState* table, __u64 hash) {
    __u16* counter = counter_of(table, hash);
    if ((READ_ONCE(*counter) & CANDIDATE_TAG) == (hash >> 16 & CANDIDATE_TAG)) *counter = 0;
}

static __always_inline void copy_permit(enum XbFamily family, const struct XbPermit* permit,
                                        const struct XbPermitDetails* details, struct Offload* offload) {
    copy_address(family, offload->src, family == XB_IPV4 ? &permit->ipv4[2] : details->ipv6[2]);
    copy_address(family, offload->dst, family == XB_IPV4 ? &permit->ipv4[3] : details->ipv6[3]);
    offload->src_port = permit->ports[2];
    offload->dst_port = permit->ports[3];
    offload->egress = permit->egress;
    offload->mark = permit->leaving_mark;
    offload->flags = permit->flags;
    if (UNLIKELY(offload->flags & XB_HAS_KERNEL_ROUTE)) {
        offload->next_hop.nh_family = details->next_hop_family;
        copy_address(XB_IPV6, offload->next_hop.ipv6_nh, details->next_hop);
        offload->mtu = details->mtu;
    }
}

// The other direction, a packet that the permit does not cover, or a program may have changed the mark. The
// entry may also have been freed, which does no harm to a read, and ends the permit by an event.
static __always_inline bool is_mark_unchanged(const struct XbPermitDetails* details,
                                              struct XbConnectionMark* now) {
    now->address = details->mark_address;
    return bpf_probe_read_kernel(&now->value, sizeof(now->value), (const void*)now->address) == 0 &&
           now->value == details->connection_mark;
}

// A generation of zero finds only the flow's place.
static __always_inline bool find_permit(enum XbHook hook, enum XbFamily family, struct XbFlowState* table,
                                        __u64 hash, __u32 generation, const struct Arrival* arrival,
                                        struct Offload* offload) {
    const __u64 found = search_quickly(table, hash);
    if (!found) return false;
    const __u64 position = within_capacity(found - 1);
    struct XbPermit* permit = permit_at(table, position);
    struct XbPermitDetails* details = details_at(table, position);
    const __u64 validity = READ_ONCE(permit->validity);
    BARRIER();
    if (UNLIKELY(tuple_difference(family, permit, details, &arrival->tuple))) return false;
    offload->permit = permit;
    offload->segments = &details->segments;
    __u32 difference = (permit->ingress ^ arrival->ingress) |
                       (permit->traffic_class ^ arrival->traffic_class) |
                       (permit->arriving_mark ^ arrival->mark);
    if (hook == XB_TC && UNLIKELY(arrival->entry)) difference |= details->arriving_entry ^ arrival->entry;
    if (UNLIKELY(difference || generation == 0)) return false;

    copy_permit(family, permit, details, offload);
    offload->wants_note = true;
    if (UNLIKELY(offload->flags & XB_WATCHES_MARK) && !is_mark_unchanged(details, &offload->connection_mark))
        return false;
    BARRIER();
    // One comparison covers the generation and both ends of the lease.
    return LIKELY(validity - xb_validity(generation, bpf_jiffies64()) - 1 < table->lease) &&
           LIKELY(READ_ONCE(permit->validity) == validity) && LIKELY(permit->bytes < XB_BYTES_A_LEASE);
}

// For each packet that the fast path forwards by a permit, and each TCP packet that it leaves to the kernel.
static __always_inline void follow_flow(enum XbFamily family, enum FlowPacket kind, bool skips_kernel,
                                        const struct Packet* packet, const struct Offload* offload) {
    offload->permit->quiet = 0;
    if (protocol_of(family, packet->ip) == IPPROTO_TCP)
        follow_segment(family, kind, packet->ip, packet->end, skips_kernel, offload->segments);
}

static __always_inline __u32 entry_of(const struct __sk_buff* skb, const struct XbFlowState* table) {
    __u64 entry = 0;
    bpf_probe_read_kernel(&entry, sizeof(entry), (const void*)skb + table->entry_offset);
    return entry != 0 ? (__u32)entry : ~0U;
}

static __always_inline void leave_note(enum XbFamily family, const struct __sk_buff* skb,
                                       const struct Packet* packet, const struct Arrival* arrival,
                                       const struct Offload* offload, __u32 generation,
                                       enum FlowPacket kind) {
    struct Note* note = note_of_this_cpu();
    if (UNLIKELY(!note)) return;
    note->packet = (__u64)skb;
    note->jiffies = bpf_jiffies64();
    note->arrival = *arrival;
    note->connection_mark = offload->connection_mark;
    note->only_if_signed = !offload->wants_note;
    note->generation = generation;
    note->priority =
        family == XB_IPV4 && !packet->ingress->keeps_priority ? priority_of(packet->ip) : skb->priority;
    note->length = length_of(family, packet->ip);
    note->hop_limit = hop_limit_of(family, packet->ip);
    note->kind = kind;
    note->wants_kernel_route = packet->ingress->flows[family] == XB_FLOWS_BY_KERNEL_ROUTE;
}

// Only the route back can change unseen. Where policy rules choose it, any change of a route ends all
// permits.
static __always_inline bool has_way_back(enum XbFamily family, const struct Packet* packet,
                                         const struct Offload* offload) {
    const __u32 checks = source_checks(family, packet);
    if (!checks || READ_ONCE(state.policy[family]) & XB_BY_RULES) return true;
    __u32 back = match_by_call(family, XB_DESTINATIONS + family, source_of(family, packet->ip));
    if (xb_kind(back) == XB_IS_CLASS) back = match_by_call(family, xb_number(back), offload->dst);
    return leads_back(back, checks, packet);
}

static __always_inline enum XbReason route_of_permit(enum XbHook hook, enum XbFamily family, const void* pool,
                                                     const struct Packet* packet, struct Offload* offload,
                                                     struct Decision* decision) {
    if (UNLIKELY(offload->flags & XB_HAS_KERNEL_ROUTE)) return hook == XB_TC ? XB_FORWARD : XB_POLICY_RULE;
    if (UNLIKELY(!has_way_back(family, packet, offload))) return XB_RP_FILTER;
    // Linux routes after it has translated the destination, and before it translates the source.
    decision->route = find_route(pool, family, offload->dst, source_of(family, packet->ip));
    if (UNLIKELY(xb_kind(decision->route) != XB_IS_HOP)) return reason_for(decision->route);
    decision->hop = hop_of(decision->route);
    offload->wants_note = decision->hop->ifindex != offload->egress;
    return UNLIKELY(offload->wants_note) ? XB_NO_PERMIT : XB_FORWARD;
}

// What XDP does not forward, tc sees next. So only tc leaves notes for the learner.
static __always_inline enum XbReason route_by_permit(enum XbHook hook, enum XbFamily family,
                                                     const void* context, const void* pool,
                                                     const struct Packet* packet, struct Offload* offload,
                                                     struct Decision* decision) {
    const struct XbDevice* ingress = packet->ingress;
    struct XbFlowState* table = flow_table();
    if (!ingress->flows[family]) return ingress->rules[family].ingress ?: XB_TO_MAIN;
    if (UNLIKELY(!table || check_header(family, packet->ip, packet->length))) return XB_TO_MAIN;
    const enum FlowPacket kind = classify(family, packet->ip, packet->end);
    if (UNLIKELY(kind == NOT_A_FLOW)) return XB_TO_MAIN;
    if (ingress->flows[family] == XB_FLOWS_EXEMPT) return kind == PLAIN ? XB_EXEMPT_TO_MAIN : XB_TO_MAIN;

    const struct __sk_buff* skb = context;
    struct Arrival arrival = {.ingress = ingress->ifindex,
                              .traffic_class = traffic_class_of(family, packet->ip),
                              .mark = hook == XB_TC ? skb->mark : 0};
    read_tuple(family, packet->ip, &arrival.tuple);
    ON_STACK(arrival);
    if (hook == XB_TC && UNLIKELY(ingress->is_bridge)) arrival.entry = entry_of(skb, table);
    const __u64 hash = xb_flow_hash(family, &arrival.tuple, table->seed);
    const __u32 generation = LIKELY(kind == PLAIN) ? READ_ONCE(table->generation) : 0;
    enum XbReason reason = XB_NO_PERMIT;
    if (find_permit(hook, family, table, hash, generation, &arrival, offload) &&
        LIKELY(are_rules_unchanged(table, generation))) {
        offload->wants_note = false;
        reason = route_of_permit(hook, family, pool, packet, offload, decision);
    }
    if (hook != XB_TC) return reason;
    const bool is_tcp = protocol_of(family, packet->ip) == IPPROTO_TCP;
    if (offload->permit && (!reason || is_tcp)) follow_flow(family, kind, !reason, packet, offload);
    if (LIKELY(!reason)) return reason;

    if (kind == BOUNDARY) {
        // The other direction's tuple is known only after translation, so the learner closes that one.
        if (offload->permit) close_permit(offload->permit);
        forget_candidate(table, hash);
        offload->wants_note = true;
    } else if (reason == XB_NO_PERMIT && generation != 0 && !offload->wants_note) {
        offload->wants_note = count_candidate(table, hash);
    }
    if (is_tcp && offload->permit) offload->segments->flags |= XB_UNCONFIRMED;
    // The learner gives a signed connection's flow a place, and confirms its retransmissions.
    if (offload->wants_note || (is_tcp && (!offload->permit || offload->segments->repeats)))
        leave_note(family, skb, packet, &arrival, offload, generation, kind);
    return reason;
}
