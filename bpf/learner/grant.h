// Writes a permit into the table. Only the agent frees one, so it is never taken from another flow.
#pragma once

#include "offload/permits.h"

// What the learner has seen the kernel do with a noted packet.
struct Departure {
    struct XbTuple tuple;
    __u64 lease_end;
    struct XbConnectionMark connection_mark;
    __u32 egress;
    __u32 mark;
    __u32 flags;
    __u32 next_hop[4];
    __u16 next_hop_family;
    __u16 mtu;
};

static __always_inline void write_permit(enum XbFamily family, const struct Arrival* arrival,
                                         const struct Departure* departure, struct XbPermit* permit,
                                         struct XbPermitDetails* details) {
    if (family == XB_IPV4) {
        permit->ipv4[0] = arrival->tuple.src[0];
        permit->ipv4[1] = arrival->tuple.dst[0];
        permit->ipv4[2] = departure->tuple.src[0];
        permit->ipv4[3] = departure->tuple.dst[0];
    } else {
        copy_address(family, details->ipv6[0], arrival->tuple.src);
        copy_address(family, details->ipv6[1], arrival->tuple.dst);
        copy_address(family, details->ipv6[2], departure->tuple.src);
        copy_address(family, details->ipv6[3], departure->tuple.dst);
    }
    permit->ports[0] = arrival->tuple.src_port;
    permit->ports[1] = arrival->tuple.dst_port;
    permit->ports[2] = departure->tuple.src_port;
    permit->ports[3] = departure->tuple.dst_port;
    permit->ingress = arrival->ingress;
    permit->egress = departure->egress;
    permit->traffic_class = arrival->traffic_class;
    permit->arriving_mark = arrival->mark;
    permit->leaving_mark = departure->mark;
    permit->family = family;
    permit->protocol = arrival->tuple.protocol;
    permit->flags = departure->flags;
    details->arriving_entry = arrival->entry;
    copy_address(XB_IPV6, details->next_hop, departure->next_hop);
    details->next_hop_family = departure->next_hop_family;
    details->mtu = departure->mtu;
    details->mark_address = departure->connection_mark.address;
    details->connection_mark = departure->connection_mark.value;
}

// One more than the position of a free permit, or zero.
static __always_inline __u64 take_position(struct XbFlowState* table) {
    const __u64 taken = READ_ONCE(table->ring_taken);
    if (taken != READ_ONCE(table->ring_given)) {
        const __u32* ring = (const __u32*)details_at(table, flow_capacity());
        // The exchange also orders this read after the agent's write. The ring has room for every position,
        // so the agent cannot lap it.
        if (__sync_val_compare_and_swap(&table->ring_taken, taken, taken + 1) != taken) return 0;
        return (__u64)READ_ONCE(ring[within_capacity(taken)]) + 1;
    }
    const __u64 fresh = READ_ONCE(table->fresh_taken);
    return fresh < flow_capacity() &&
                   __sync_val_compare_and_swap(&table->fresh_taken, fresh, fresh + 1) == fresh
               ? fresh + 1
               : 0;
}

static __always_inline bool has_free_way(const struct XbBucket* bucket) {
    __s64 any_below_one = 0;
#pragma unroll
    for (int way = 0; way < XB_WAYS; way++) any_below_one |= (__s64)READ_ONCE(bucket->ways[way]) - 1;
    return any_below_one < 0;
}

// If another CPU has taken the last way, nothing leads to the permit, and the agent frees it as an idle one.
static __always_inline bool enter_in_bucket(struct XbBucket* bucket, __u32 value) {
    for (int way = 0; way < XB_WAYS; way++) {
        if (__sync_val_compare_and_swap(&bucket->ways[way], 0, value) == 0) return true;
    }
    return false;
}

struct Grant {
    enum XbResult result;
    struct XbSegments* segments;  // null if the flow has no place
    bool is_new;
};

// A permit stands for packets that find the connection's mark as it records it, and leave it so. Only a
// packet that did the same can earn it. Any other prepares it, which tells the ingress program where to read
// the mark.
static __always_inline bool has_kept_mark(const struct Note* note, const struct Departure* departure) {
    return !(departure->flags & XB_WATCHES_MARK) ||
           (note->connection_mark.address == departure->connection_mark.address &&
            note->connection_mark.value == departure->connection_mark.value);
}

// Unless it `is_earned`, the flow gets only a place, where its segments are followed. While its entry
// `needs_signing`, the permit is only prepared.
static __always_inline struct Grant grant(enum XbFamily family, struct XbFlowState* table,
                                          const struct Note* note, const struct Departure* departure,
                                          bool is_earned, bool needs_signing) {
    const struct Grant refused = {XB_NO_ROOM};
    const __u64 hash = xb_flow_hash(family, &note->arrival.tuple, table->seed);
    struct XbBucket* bucket = bucket_of(table, hash);
    __u64 found = search_bucket(table, hash);
    const bool is_new = !found;
    if (is_new && has_free_way(bucket)) found = take_position(table);
    if (!found) return refused;

    const __u64 position = within_capacity(found - 1);
    struct XbPermit* permit = permit_at(table, position);
    struct XbPermitDetails* details = details_at(table, position);
    const __u64 busy = xb_validity(XB_BUSY, 0);
    const __u64 before = is_new ? 0 : READ_ONCE(permit->validity);
    BARRIER();
    // Two flows of one bucket can have the same tag. The second stays in the kernel.
    if (!is_new &&
        (before == busy || before == 0 || tuple_difference(family, permit, details, &note->arrival.tuple)))
        return refused;
    if (!is_new && !is_earned) {
        // While a lapsed permit matches, each packet comes here.
        if (note->generation != 0 && before >> XB_GENERATION_AT != note->generation) permit->ingress = 0;
        return (struct Grant){XB_WAITING, &details->segments};
    }
    if (__sync_val_compare_and_swap(&permit->validity, before, busy) != before) return refused;

    write_permit(family, &note->arrival, departure, permit, details);
    if (!is_earned) permit->ingress = 0;
    if (is_new) details->segments = (struct XbSegments){};
    details->earlier_packets = is_new ? 0 : details->earlier_packets + permit->packets;
    details->earlier_bytes = is_new ? 0 : details->earlier_bytes + permit->bytes;
    permit->packets = permit->bytes = permit->quiet = 0;
    const bool waits = !is_earned || needs_signing || !has_kept_mark(note, departure);
    __sync_lock_test_and_set(&permit->validity,
                             xb_validity(waits ? XB_REVOKED : note->generation, departure->lease_end));
    // A permit is revoked by way of its bucket, so no shortcut may lead to one that is not there.
    if (!is_new || enter_in_bucket(bucket, xb_flow_tag(hash, flow_capacity()) | position))
        table->shortcuts[hash % XB_SHORTCUTS] = xb_shortcut(hash, flow_capacity(), position);
    return (struct Grant){waits ? XB_WAITING : XB_GRANTED, &details->segments, is_new};
}
