// The table of permits that flow_layout.h describes, as the forwarding programs and the learner share it.
#pragma once

#include "offload/segments.h"

// The ingress program leaves a note of a packet that it hands to the kernel. The kernel forwards a packet on
// one CPU without a pause, so if the rules accept it, the learner at the egress finds the note on the same
// CPU.
struct Note {
    __u64 packet;  // the address of its struct sk_buff; zero once the note has been read
    __u64 jiffies;
    struct Arrival arrival;
    struct XbConnectionMark connection_mark;  // from before the rules ran, if a permit told where it is
    __u32 generation;                         // from before the rules ran
    __u32 priority;
    __u32 length;
    __u8 hop_limit;
    __u8 kind;  // a FlowPacket
    __u8 wants_kernel_route;
    __u8 only_if_signed;  // the flow has not earned a permit, but may have had one before
};

MAP(xb_notes, PERCPU_ARRAY, 1, struct Note);

MEMORY(xb_flows);

// A power of two.
const volatile __u64 flow_buckets;

static __always_inline struct Note* note_of_this_cpu(void) { return value_at(&xb_notes, 0); }

static __always_inline struct XbFlowState* flow_table(void) { return value_at(&xb_flows, 0); }

static __always_inline struct XbBucket* bucket_of(struct XbFlowState* table, __u64 hash) {
    return (struct XbBucket*)(table + 1) + (hash & (flow_buckets - 1));
}

static __always_inline __u64 flow_capacity(void) { return flow_buckets * XB_WAYS; }

static __always_inline __u64 within_capacity(__u64 position) {
    OPAQUE(position);  // the verifier needs the mask, even where the compiler can do without
    return position & (flow_capacity() - 1);
}

static __always_inline struct XbPermit* permit_at(struct XbFlowState* table, __u64 position) {
    return (struct XbPermit*)((struct XbBucket*)(table + 1) + flow_buckets) + position;
}

static __always_inline struct XbPermitDetails* details_at(struct XbFlowState* table, __u64 position) {
    return (struct XbPermitDetails*)permit_at(table, flow_capacity()) + position;
}

// One more than the position of the permit that has this hash's tag, or zero. It looks at every way without a
// branch, which would often be mispredicted.
static __always_inline __u64 search_bucket(struct XbFlowState* table, __u64 hash) {
    const struct XbBucket* bucket = bucket_of(table, hash);
    const __u64 capacity = flow_capacity();
    const __u64 tag = xb_flow_tag(hash, capacity);
    __u64 found = 0;
#pragma unroll
    for (int way = 0; way < XB_WAYS; way++) {
        // Only with the same tag is what remains a position, and so below the capacity.
        __s64 below = (__s64)((READ_ONCE(bucket->ways[way]) ^ tag) - capacity);
        OPAQUE(below);
        found |= below & below >> 63;
    }
    return found != 0 ? found + capacity + 1 : 0;
}

// As search_bucket().
static __always_inline __u64 search_quickly(struct XbFlowState* table, __u64 hash) {
    const __u64 shortcut = READ_ONCE(table->shortcuts[hash % XB_SHORTCUTS]);
    if (shortcut == XB_NO_PERMITS) return 0;
    const __u64 position = shortcut ^ xb_shortcut(hash, flow_capacity(), 0);
    return position < flow_capacity() ? position + 1 : search_bucket(table, hash);
}

// nftables counts inside each commit, so this fails before `nft` has returned, and long before the agent
// hears of it. In older kernels the count has one bit, which a second commit flips back. That is why the
// first packet to notice leaves a record.
static __always_inline bool are_rules_unchanged(struct XbFlowState* table, __u32 generation) {
    if (UNLIKELY(READ_ONCE(table->outdated) == generation)) return false;
    const void* address = (const void*)table->commits_address;
    __u32 commits = 0;
    if (UNLIKELY(!address)) return true;
    if (LIKELY(bpf_probe_read_kernel(&commits, sizeof(commits), address) == 0 &&
               (commits & table->commits_mask) == READ_ONCE(table->approved_commits)))
        return true;
    table->outdated = generation;
    return false;
}

// Whether the agent has read the rules that are in force, and is still watching them.
static __always_inline bool is_approved(struct XbFlowState* table) {
    const __u32 generation = READ_ONCE(table->generation);
    return generation != 0 && bpf_jiffies64() < READ_ONCE(table->approved_until) &&
           are_rules_unchanged(table, generation);
}

// Zero if the permit is for this tuple.
static __always_inline __u32 tuple_difference(enum XbFamily family, const struct XbPermit* permit,
                                              const struct XbPermitDetails* details,
                                              const struct XbTuple* tuple) {
    return address_difference(family, tuple->src, family == XB_IPV4 ? &permit->ipv4[0] : details->ipv6[0]) |
           address_difference(family, tuple->dst, family == XB_IPV4 ? &permit->ipv4[1] : details->ipv6[1]) |
           (permit->ports[0] ^ tuple->src_port) | (permit->ports[1] ^ tuple->dst_port) |
           (permit->family ^ family) | (permit->protocol ^ tuple->protocol);
}

static __always_inline void close_permit(struct XbPermit* permit) {
    const __u64 validity = READ_ONCE(permit->validity);
    if (validity >> XB_GENERATION_AT != XB_BUSY && validity != 0)
        __sync_val_compare_and_swap(&permit->validity, validity, xb_validity(XB_CLOSED, validity));
}

static __always_inline void close_flow(enum XbFamily family, struct XbFlowState* table,
                                       const struct XbTuple* tuple) {
    const __u64 found = search_quickly(table, xb_flow_hash(family, tuple, table->seed));
    if (LIKELY(!found)) return;
    const __u64 position = within_capacity(found - 1);
    struct XbPermit* permit = permit_at(table, position);
    if (tuple_difference(family, permit, details_at(table, position), tuple) == 0) close_permit(permit);
}
