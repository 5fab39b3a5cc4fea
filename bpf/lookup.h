// Longest-prefix match: the stride index first, the tries when it says so. Answers have the form of a slot.
#pragma once

#include "maps.h"

// In host order, and aligned to the left.
struct Address {
    __u64 high;
    __u64 low;
};

static __always_inline struct Address load_address(enum XbFamily family, const void* bytes) {
    if (family == XB_IPV4) return (struct Address){(__u64)bpf_ntohl(*(const __u32*)bytes) << 32, 0};
    const __u64* words = bytes;
    return (struct Address){bpf_be64_to_cpu(words[0]), bpf_be64_to_cpu(words[1])};
}

static __always_inline const void* index_pool(void) {
    const __u32 zero = 0;
    return bpf_map_lookup_elem(&xb_index, &zero);
}

static __always_inline __u64 node_offset(__u64 link) { return link >> XB_SLOT_OFFSET_AT << 3; }

static __always_inline __u32 ask_index(const void* pool, enum XbFamily family, __u32 table,
                                       struct Address address) {
    const __u64 mask = index_mask;
    __u64 slot = READ_ONCE(state.roots[table & (XB_TABLES - 1)]);
    __u64 covered = 0;
    // A node consumes at least four bits.
#pragma nounroll
    for (int nodes_left = family == XB_IPV4 ? 8 : 32; slot & XB_SLOT_LINK; nodes_left--) {
        if (UNLIKELY(nodes_left == 0)) return xb_slot(XB_IS_IN_TRIE, 0);
        const __u64 shift = slot & XB_SLOT_SHIFT;
        const __u64 bits = address.high >> shift;
        if (slot & XB_SLOT_COVERED) covered = slot;
        if (slot & XB_SLOT_SKIP) {
            const struct XbSkipNode* node = pool + (node_offset(slot) & mask);
            slot = node->bits == bits ? READ_ONCE(node->slot) : 0;
        } else {
            const __u32* branch = pool + ((node_offset(slot) + bits * sizeof(__u32)) & mask);
            slot = READ_ONCE(branch[1]);
        }
        address.high = address.high << (64 - shift) | address.low >> shift;
        address.low <<= 64 - shift;
    }
    if (slot != 0 || covered == 0) return slot;
    const __u32 cover = READ_ONCE(*(const __u32*)(pool + (node_offset(covered) & mask)));
    // An empty cover was removed under this packet, which has not kept the one before it.
    return cover != 0 ? cover : xb_slot(XB_IS_IN_TRIE, 0);
}

// Functions that are not static are verified once, and not at every call.
__noinline __u32 ask_trie(__u32 family, __u32 table, __u64 high, __u64 low) {
    const __u64 address[2] = {bpf_cpu_to_be64(high), bpf_cpu_to_be64(low)};
    const struct XbAnswer* answer;
#define FIND(map, ...)                                               \
    ({                                                               \
        __VA_ARGS__;                                                 \
        __builtin_memcpy(key.address, address, sizeof(key.address)); \
        bpf_map_lookup_elem(&(map), &key);                           \
    })
    if (table == XB_DESTINATIONS + XB_IPV4) {
        answer = FIND(xb_dst4, struct XbDestinationKey4 key = {32});
    } else if (table == XB_DESTINATIONS + XB_IPV6) {
        answer = FIND(xb_dst6, struct XbDestinationKey6 key = {128});
    } else if (family == XB_IPV4) {
        answer = FIND(xb_src4, struct XbSourceKey4 key = {32 + 32, table});
    } else {
        answer = FIND(xb_src6, struct XbSourceKey6 key = {32 + 128, table});
    }
#undef FIND
    if (READ_ONCE(state.incomplete[family & 1])) return xb_slot(XB_IS_OVERFLOW, 0);
    return answer ? xb_slot(answer->kind, answer->number) : 0;
}

// `header` points at the address in the packet. Reading it again for the trie keeps registers free.
static __always_inline __u32 match(const void* pool, enum XbFamily family, __u32 table, const void* header) {
    const __u32 answer = ask_index(pool, family, table, load_address(family, header));
    if (LIKELY(xb_kind(answer) != XB_IS_IN_TRIE)) return answer;
    asm volatile("" ::: "memory");
    const struct Address address = load_address(family, header);
    return ask_trie(family, table, address.high, address.low);
}

// RFC 9079 §4. Each class is complete, so there is no going back to a shorter destination.
static __always_inline __u32 find_route(const void* pool, enum XbFamily family, const void* dst,
                                        const void* src) {
    const __u32 answer = match(pool, family, XB_DESTINATIONS + family, dst);
    return xb_kind(answer) == XB_IS_CLASS ? match(pool, family, xb_number(answer), src) : answer;
}

static __always_inline struct XbHop* hop_of(__u32 answer) {
    return &state.hops[xb_number(answer) & (XB_HOPS - 1)];
}

static __always_inline __u32 slot_of(const struct XbPort* port) { return port - state.ports; }

__noinline __u32 probe_ports(__u32 ifindex) {
#pragma nounroll
    for (__u32 probe = 1; probe < XB_PORT_PROBES; probe++) {
        if (state.ports[(ifindex + probe) & (XB_PORT_SLOTS - 1)].ifindex == ifindex) return ifindex + probe;
    }
    return ifindex;
}

static __always_inline const struct XbPort* find_port(__u32 ifindex) {
    const struct XbPort* port = &state.ports[ifindex & (XB_PORT_SLOTS - 1)];
    if (LIKELY(port->ifindex == ifindex)) return port;
    port = &state.ports[probe_ports(ifindex) & (XB_PORT_SLOTS - 1)];
    return port->ifindex == ifindex ? port : NULL;
}
