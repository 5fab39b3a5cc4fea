// Longest-prefix match. The stride index (see layout.h) answers nearly every look-up. Where it had no room
// for a prefix, it answers XB_IS_IN_TRIE, and the kernel's LPM tries, which hold every prefix, are asked
// instead.
#pragma once

#include "maps.h"

// An address as a 128-bit number whose highest bit is the first. IPv4 fills the top 32 bits.
struct Address {
    __u64 high;
    __u64 low;
};

static __always_inline struct Address load_address(enum XbFamily family, const void* bytes) {
    if (family == XB_IPV4) return (struct Address){(__u64)bpf_ntohl(*(const __u32*)bytes) << 32, 0};
    const __u64* words = bytes;
    return (struct Address){bpf_be64_to_cpu(words[0]), bpf_be64_to_cpu(words[1])};
}

static __always_inline const void* index_pool(void) { return value_at(&xb_index, 0); }

static __always_inline const void* node_of(const void* pool, __u64 link) {
    return pool + (link / ((1 << XB_SLOT_OFFSET_AT) / XB_NODE_ALIGNMENT) & index_mask);
}

// Walks a table from its root, through at most `nodes_left` nodes. Take a table with 198.18.0.0/16 via hop 1,
// 198.18.5.0/24 via hop 2 and 198.18.9.0/24 via hop 3:
//
//   root -> skip node, 16 bits that must be 198.18 -> branch, 8 bits, fallback "hop 1"
//                                                       slot 5: "hop 2"   slot 9: "hop 3"   others: empty
//
// 198.18.5.7 passes the skip node, and its next 8 bits pick slot 5: hop 2. 198.18.6.7 picks the empty slot 6,
// so the deepest fallback on its way applies: hop 1. 198.19.0.1 differs from the skip node's bits and has
// passed no fallback, so nothing matches.
static __always_inline __u32 ask_index(const void* pool, __u32 table, struct Address address,
                                       __u64 nodes_left) {
    __u64 slot = READ_ONCE(state.roots[table & (XB_TABLES - 1)]);
    __u64 fallback_link = 0;  // the last link to a node that has a fallback
    while (slot & XB_SLOT_LINK) {
        OPAQUE(nodes_left);
        if (UNLIKELY(nodes_left-- == 0)) return xb_slot(XB_IS_IN_TRIE, 0);
        // Arithmetic, since no processor could predict a jump here.
        __u64 has_fallback = slot >> XB_SLOT_FALLBACK_AT & 1;
        OPAQUE(has_fallback);
        fallback_link += (slot - fallback_link) * has_fallback;

        const void* node = node_of(pool, slot);
        if (slot & XB_SLOT_SKIP) {
            const struct XbSkipNode* skip = node;
            const __u64 shift = slot & XB_SLOT_SHIFT;
            slot = 0;
            if (UNLIKELY(skip->bits != address.high >> shift)) break;
            slot = READ_ONCE(skip->slot);
            address.high = address.high << (64 - shift) | address.low >> shift;
            address.low <<= 64 - shift;
            continue;
        }
        __u64 position = address.high >> 56;
        const void* values = ((const struct XbWideNode*)node)->slots;
        if (slot & XB_SLOT_PACKED) {
            position = xb_run_of(node, position);
            values = (const struct XbPackedNode*)node + 1;
        }
        if (slot & XB_SLOT_HOP_BYTES) {
            slot = READ_ONCE(((const __u8*)values)[position]);
            if (UNLIKELY(slot == 0)) break;
            return xb_hop_slot(slot);
        }
        slot = READ_ONCE(((const __u32*)values)[position]);
        address.high = address.high << 8 | address.low >> 56;
        address.low <<= 8;
    }
    if (LIKELY(slot != 0) || fallback_link == 0) return slot;
    const __u32 fallback = READ_ONCE(*(const __u32*)node_of(pool, fallback_link));
    // If the agent has just removed the fallback, a shorter prefix may apply, which only the trie still
    // knows.
    return fallback != 0 ? fallback : xb_slot(XB_IS_IN_TRIE, 0);
}

// Marks an answer as the trie's, with a bit that no answer of the index has.
#define FROM_TRIE (1U << 31)

static __always_inline bool is_from_trie(__u32 answer) { return answer >= FROM_TRIE; }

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
    if (READ_ONCE(state.incomplete[family & 1])) return FROM_TRIE | xb_slot(XB_IS_OVERFLOW, 0);
    return FROM_TRIE | (answer ? xb_slot(answer->kind, answer->number) : 0);
}

__noinline __u32 match_words(__u32 family, __u32 table, __u64 high, __u64 low) {
    enum { DEEPEST = 128 / 8 };  // a node consumes at least a byte
    const void* pool = index_pool();
    __u32 answer = xb_slot(XB_IS_IN_TRIE, 0);
    if (pool) answer = ask_index(pool, table, (struct Address){high, low}, DEEPEST);
    return xb_kind(answer) != XB_IS_IN_TRIE ? answer : ask_trie(family, table, high, low);
}

// `header` points at the address in the packet.
static __always_inline __u32 match_by_call(enum XbFamily family, __u32 table, const void* header) {
    const struct Address address = load_address(family, header);
    return match_words(family, table, address.high, address.low);
}

// A function call costs about as much as a small look-up, so the walk is inlined. The verifier checks every
// step of every inlined walk, so it is cut off at a depth that real tables stay within. A packet that needs
// to go deeper is looked up again from the root, by the function.
static __always_inline __u32 match(const void* pool, enum XbFamily family, __u32 table, const void* header) {
    const __u32 answer = ask_index(pool, table, load_address(family, header), family == XB_IPV4 ? 4 : 8);
    if (LIKELY(xb_kind(answer) != XB_IS_IN_TRIE)) return answer;
    BARRIER();  // makes the compiler read the address again, not keep it
    return match_by_call(family, table, header);
}

// RFC 9079 §4: destination first, then source. A destination with source-specific routes answers with a
// class, a table of sources that includes what it inherits from shorter destinations. So there is no
// backtracking.
static __always_inline __u32 find_route(const void* pool, enum XbFamily family, const void* dst,
                                        const void* src) {
    const __u32 answer = match(pool, family, XB_DESTINATIONS + family, dst);
    return xb_kind(answer) == XB_IS_CLASS ? match(pool, family, xb_number(answer), src) : answer;
}

static __always_inline struct XbHop* hop_of(__u32 answer) {
    return &state.hops[xb_number(answer) & (XB_HOPS - 1)];
}

static __always_inline __u32 slot_of(const struct XbDevice* device) { return device - state.devices; }

__noinline __u32 probe_devices(__u32 ifindex) {
#pragma nounroll
    for (__u32 probe = 1; probe < XB_DEVICE_PROBES; probe++) {
        if (state.devices[(ifindex + probe) & (XB_DEVICE_SLOTS - 1)].ifindex == ifindex)
            return ifindex + probe;
    }
    return ifindex;
}

static __always_inline const struct XbDevice* find_device(__u32 ifindex) {
    const struct XbDevice* device = &state.devices[ifindex & (XB_DEVICE_SLOTS - 1)];
    if (LIKELY(device->ifindex == ifindex)) return device;
    device = &state.devices[probe_devices(ifindex) & (XB_DEVICE_SLOTS - 1)];
    return device->ifindex == ifindex ? device : NULL;
}
