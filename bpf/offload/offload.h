// The decision for a packet behind a firewall, which XDP and tc share, and the translation that follows it.
#pragma once

#include "hook/verdict.h"
#include "offload/permits.h"

// This makes even the first rule of a machine hold at once.
static __always_inline enum Firewall firewall_for(bool exempt) {
    struct XbFlowState* table = flow_table();
    if (UNLIKELY(!table || !is_approved(table))) return UNREAD;
    return exempt ? EXEMPTS_PACKET : AS_PORTS_SAY;
}

// A copy of what a permit says, taken while it did not change.
struct Offload {
    __u32 src[4];  // as the packet leaves
    __u32 dst[4];
    __u16 src_port;
    __u16 dst_port;
    __u32 egress;
    __u32 mark;
    __u32 flags;
    struct bpf_redir_neigh next_hop;  // these two with XB_HAS_KERNEL_ROUTE
    __u32 mtu;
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
    // What XDP hands over, tc sees next.
    if (hook == XB_TC) offload->wants_note = count_candidate(table, hash);
    return false;
}

// The caller has checked the header. It still has to hold the packet's size against the decision's MTU.
static __always_inline enum XbReason decide_by_permit(enum XbHook hook, enum XbFamily family,
                                                      struct XbFlowState* table, __u32 generation,
                                                      const struct Packet* packet,
                                                      const struct Arrival* arrival, struct Offload* offload,
                                                      struct Decision* decision) {
    if (!find_permit(hook, family, table, generation, arrival, offload)) return XB_NO_PERMIT;
    offload->wants_note = false;
    if (UNLIKELY(!are_rules_unchanged(table, generation))) return XB_NO_PERMIT;
    if (UNLIKELY(has_lease_ended())) return XB_LEASE_EXPIRED;
    if (UNLIKELY(hop_limit_of(family, packet->ip) <= 1)) return XB_HOP_LIMIT;

    decision->egress = find_port(offload->egress);
    if (UNLIKELY(!decision->egress)) return XB_UNKNOWN_PORT;
    const struct XbPortRules* out = &decision->egress->rules[family];
    const enum XbReason refusal = out->egress[hook];
    if (UNLIKELY(refusal)) return refusal == XB_BYPASS_ONLY ? XB_FIREWALL : refusal;
    // NAT drops the ICMP redirects for the connections that it translates.
    if (UNLIKELY(decision->egress == packet->ingress) && out->sends_redirects &&
        !(offload->flags & XB_TRANSLATES))
        return XB_SAME_PORT;

    decision->mtu = out->mtu;
    if (UNLIKELY(offload->flags & XB_HAS_KERNEL_ROUTE)) {
        if (offload->mtu < decision->mtu) decision->mtu = offload->mtu;
        return hook == XB_TC ? XB_FORWARD : XB_POLICY_RULE;
    }
    // Linux routes after it has translated the destination, and before it translates the source.
    const void* pool = index_pool();
    if (UNLIKELY(!pool)) return XB_NO_MEMORY;
    const __u32 route = find_route(pool, family, offload->dst, arrival->tuple.src);
    if (UNLIKELY(xb_kind(route) != XB_IS_HOP)) return reason_for(route);
    decision->hop = hop_of(route);
    if (UNLIKELY(decision->hop->ifindex != offload->egress)) {
        offload->wants_note = true;
        return XB_NO_PERMIT;
    }
    if (UNLIKELY(decision->hop->mtu < decision->mtu)) decision->mtu = decision->hop->mtu;
    return find_neighbour(pool, family, offload->dst, decision);
}

// Whether a packet that has no permit can be left to the kernel without a look at its route.
static __always_inline bool needs_only_permits(const struct XbPortRules* rules) {
    return !rules->urpf && rules->ingress != XB_BYPASS_ONLY;
}

// A flow's packets nearly always arrive on one CPU, so these need not be atomic.
static __always_inline void count_offloaded(const struct Offload* offload, __u64 length) {
    offload->permit->packets++;
    offload->permit->bytes += length;
}

// What the edits add to a checksum, in ones' complement (RFC 1624).
struct ChecksumChange {
    __u32 addresses;
    __u32 ports;
};

static __always_inline __u32 fold_to_32(__u64 sum) {
    sum = (sum & 0xffffffff) + (sum >> 32);
    return sum + (sum >> 32);
}

static __always_inline __u16 changed_checksum(__u16 checksum, __u32 change) {
    __u32 sum = (__u16)~checksum + (change & 0xffff) + (change >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

static __always_inline __u64 replace_address(enum XbFamily family, __u32* address, const __u32* by) {
    __u64 sum = 0;
#pragma unroll
    for (int word = 0; word < (family == XB_IPV4 ? 1 : 4); word++) {
        sum += (__u64)~address[word] + by[word];
        address[word] = by[word];
    }
    return sum;
}

// Rewrites the addresses, the ports and the IPv4 checksum. The TCP or UDP checksum is left to the caller.
static __always_inline struct ChecksumChange translate(enum XbFamily family, void* ip,
                                                       const struct Offload* offload) {
    struct udphdr* ports = ip + header_size(family);
    const struct ChecksumChange change = {
        fold_to_32(replace_address(family, (__u32*)source_of(family, ip), offload->src) +
                   replace_address(family, (__u32*)destination_of(family, ip), offload->dst)),
        (__u16)~ports->source + offload->src_port + (__u16)~ports->dest + offload->dst_port};
    ports->source = offload->src_port;
    ports->dest = offload->dst_port;
    if (family == XB_IPV4)
        ((struct iphdr*)ip)->check = changed_checksum(((struct iphdr*)ip)->check, change.addresses);
    return change;
}
