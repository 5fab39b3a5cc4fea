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
    struct XbPermit* permit;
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
static __always_inline void forget_flow(enum XbFamily family, struct XbFlowState* table,
                                        const struct XbTuple* tuple) {
    const __u64 hash = xb_flow_hash(family, tuple, table->seed);
    __u16* counter = counter_of(table, hash);
    if ((READ_ONCE(*counter) & CANDIDATE_TAG) == (hash >> 16 & CANDIDATE_TAG)) *counter = 0;
    close_permit(family, table, tuple);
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
    now->address = details->connection_mark.address;
    return bpf_probe_read_kernel(&now->value, sizeof(now->value), (const void*)now->address) == 0 &&
           now->value == details->connection_mark.value;
}

static __always_inline bool find_permit(enum XbHook hook, enum XbFamily family, struct XbFlowState* table,
                                        __u32 generation, const struct Arrival* arrival,
                                        struct Offload* offload) {
    const __u64 hash = xb_flow_hash(family, &arrival->tuple, table->seed);
    const __u64 found = search_quickly(table, hash);
    if (found) {
        const __u64 position = within_capacity(found - 1);
        struct XbPermit* permit = permit_at(table, position);
        const struct XbPermitDetails* details = details_at(table, position);
        const __u64 validity = READ_ONCE(permit->validity);
        BARRIER();
        __u32 difference = tuple_difference(family, permit, details, &arrival->tuple) |
                           (permit->ingress ^ arrival->ingress) |
                           (permit->traffic_class ^ arrival->traffic_class) |
                           (permit->arriving_mark ^ arrival->mark);
        if (hook == XB_TC && UNLIKELY(arrival->entry)) difference |= details->arriving_entry ^ arrival->entry;
        if (LIKELY(difference == 0)) {
            copy_permit(family, permit, details, offload);
            offload->permit = permit;
            offload->wants_note = true;
            if (UNLIKELY(offload->flags & XB_WATCHES_MARK) &&
                !is_mark_unchanged(details, &offload->connection_mark))
                return false;
            BARRIER();
            // One comparison covers the generation and both ends of the lease.
            return LIKELY(validity - xb_validity(generation, bpf_jiffies64()) - 1 < table->lease) &&
                   LIKELY(READ_ONCE(permit->validity) == validity) &&
                   LIKELY(permit->bytes < XB_BYTES_A_LEASE);
        }
    }
    if (hook == XB_TC) offload->wants_note = count_candidate(table, hash);
    return false;
}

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

static __always_inline enum XbReason route_of_permit(enum XbHook hook, enum XbFamily family, const void* pool,
                                                     const struct Packet* packet, struct Offload* offload,
                                                     struct Decision* decision) {
    if (UNLIKELY(offload->flags & XB_HAS_KERNEL_ROUTE)) return hook == XB_TC ? XB_FORWARD : XB_POLICY_RULE;
    // Linux routes after it has translated the destination, and before it translates the source.
    decision->route = find_route(pool, family, offload->dst, source_of(family, packet->ip));
    if (UNLIKELY(xb_kind(decision->route) != XB_IS_HOP)) return reason_for(decision->route);
    offload->wants_note = hop_of(decision->route)->ifindex != offload->egress;
    return UNLIKELY(offload->wants_note) ? XB_NO_PERMIT : XB_FORWARD;
}

// What XDP does not forward, tc sees next. So only tc leaves notes for the learner.
static __always_inline enum XbReason route_by_permit(enum XbHook hook, enum XbFamily family,
                                                     const void* context, const void* pool,
                                                     const struct Packet* packet, struct Offload* offload,
                                                     struct Decision* decision) {
    const struct XbPort* ingress = packet->ingress;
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
    const __u32 generation = READ_ONCE(table->generation);
    enum XbReason reason = XB_NO_PERMIT;
    if (UNLIKELY(kind == BOUNDARY)) {
        // The other direction's tuple is known only after translation, so the learner closes that one.
        if (hook == XB_TC) forget_flow(family, table, &arrival.tuple);
        offload->wants_note = true;
    } else if (LIKELY(generation != 0)) {
        if (hook == XB_TC && UNLIKELY(ingress->is_bridge)) arrival.entry = entry_of(skb, table);
        if (find_permit(hook, family, table, generation, &arrival, offload)) {
            if (UNLIKELY(!are_rules_unchanged(table, generation))) return XB_NO_PERMIT;
            offload->wants_note = false;
            reason = route_of_permit(hook, family, pool, packet, offload, decision);
        }
    }
    if (hook == XB_TC && UNLIKELY(reason) && offload->wants_note)
        leave_note(family, skb, packet, &arrival, offload->connection_mark, generation, kind);
    return reason;
}

// A flow's packets nearly always arrive on one CPU, so these need not be atomic.
static __always_inline void count_offloaded(const struct Offload* offload, __u64 length) {
    offload->permit->packets++;
    offload->permit->bytes += length;
}
