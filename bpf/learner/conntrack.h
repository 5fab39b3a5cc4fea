// Reads the connection tracker's entry of a packet that the kernel has forwarded.
//
// The packet still points to the entry that the rules saw, so there is no look-up. The kernel functions for
// one live in a module on most distributions, and a program that names them needs CAP_SYS_ADMIN to load.
#pragma once

#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_conntrack_tcp.h>

#include "learner/kernel_types.h"
#include "packet/flow.h"

struct Connection {
    const struct nf_conn* entry;  // null for a packet that is not tracked
    __u32 state;                  // an ip_conntrack_info
    struct XbConnectionMark mark;
};

enum { STATE_BITS = 7 };

static __always_inline const struct nf_conn* entry_in(unsigned long word) {
    return (const void*)(word & ~(unsigned long)STATE_BITS);
}

static __always_inline struct Connection connection_of(const struct sk_buff* packet) {
    const unsigned long word = BPF_CORE_READ(packet, _nfct);
    const struct nf_conn* entry = entry_in(word);
    struct Connection connection = {entry, word & STATE_BITS};
    if (entry && bpf_core_field_exists(entry->mark)) {
        connection.mark.address = (__u64)entry + bpf_core_field_offset(entry->mark);
        connection.mark.value = BPF_CORE_READ(entry, mark);
    }
    return connection;
}

static __always_inline bool is_established(const struct Connection* connection) {
    if (connection->state != IP_CT_ESTABLISHED && connection->state != IP_CT_ESTABLISHED_REPLY) return false;
    const struct nf_conn* entry = connection->entry;
    return (BPF_CORE_READ(entry, status) & (IPS_ASSURED | IPS_DYING)) == IPS_ASSURED;
}

static __always_inline bool has_extension(const struct nf_ct_ext* extensions, __u32 id) {
    __u8 offset = 0;
    bpf_probe_read_kernel(&offset, sizeof(offset),
                          (const void*)extensions + bpf_core_field_offset(extensions->offset) + id);
    return offset != 0;
}

#define HAS_EXTENSION(extensions, id)                     \
    (bpf_core_enum_value_exists(enum nf_ct_ext_id, id) && \
     has_extension(extensions, bpf_core_enum_value(enum nf_ct_ext_id, id)))

// Whether the kernel does more to this connection's packets than to translate them, or keeps time for it in a
// way of its own.
static __always_inline bool needs_kernel(const struct nf_conn* entry, __u32 refused_status) {
    enum { NAT_CLASH = IPS_UNTRACKED };  // the kernel has reused the bit
    if (BPF_CORE_READ(entry, status) &
        (IPS_SEQ_ADJUST | IPS_FIXED_TIMEOUT | NAT_CLASH | IPS_HELPER | IPS_OFFLOAD | refused_status))
        return true;
    if (bpf_core_field_exists(entry->zone) && BPF_CORE_READ(entry, zone.id) != 0) return true;
    const struct nf_ct_ext* extensions = BPF_CORE_READ(entry, ext);
    return extensions &&
           (HAS_EXTENSION(extensions, NF_CT_EXT_HELPER) || HAS_EXTENSION(extensions, NF_CT_EXT_SEQADJ) ||
            HAS_EXTENSION(extensions, NF_CT_EXT_TIMEOUT) || HAS_EXTENSION(extensions, NF_CT_EXT_SYNPROXY));
}

// The tuple with which packets of the packet's own direction arrive, or those of the other direction.
static __always_inline void read_entry_tuple(const struct Connection* connection, bool other_direction,
                                             struct XbTuple* out) {
    const struct nf_conn* entry = connection->entry;
    const bool reply = (connection->state == IP_CT_ESTABLISHED_REPLY) != other_direction;
    const struct nf_conntrack_tuple* tuple =
        (const void*)entry + (reply ? bpf_core_field_offset(entry->tuplehash[1].tuple)
                                    : bpf_core_field_offset(entry->tuplehash[0].tuple));
    bpf_core_read(out->src, sizeof(out->src), &tuple->src.u3);
    bpf_core_read(out->dst, sizeof(out->dst), &tuple->dst.u3);
    out->src_port = BPF_CORE_READ(tuple, src.u.all);
    out->dst_port = BPF_CORE_READ(tuple, dst.u.all);
}

#define TCP_FLAGS(entry, direction) BPF_CORE_READ(entry, proto.tcp.seen[direction].flags)

// Of a TCP entry. A signed one accepts segments outside the window that the kernel remembers.
static __always_inline bool is_signed(const struct nf_conn* entry) {
    return entry && TCP_FLAGS(entry, 0) & XB_TCP_SIGNED && TCP_FLAGS(entry, 1) & XB_TCP_SIGNED;
}

// Against the highest acknowledgment that the kernel has seen.
static __always_inline bool checks_resets(const struct nf_conn* entry) {
    return (TCP_FLAGS(entry, 0) | TCP_FLAGS(entry, 1)) & IP_CT_TCP_FLAG_MAXACK_SET;
}

// In jiffies.
static __always_inline __s32 time_left(const struct nf_conn* entry, __u64 now) {
    return (__s32)(BPF_CORE_READ(entry, timeout) - (__u32)now);
}
