// The layout of the BPF maps, for the forwarding program (C) and the agent (C++) alike.
// Maps are never handed from one agent to the next, so a release is free to change it.
#pragma once

#include <linux/types.h>

#ifdef __cplusplus
#define XB_SIZE_IS(type, size) static_assert(sizeof(type) == (size))
#else
#define XB_SIZE_IS(type, size) _Static_assert(sizeof(type) == (size), #type)
#endif

enum XbFamily { XB_IPV4, XB_IPV6, XB_FAMILIES };
enum XbHook { XB_XDP, XB_TC, XB_HOOKS };
enum XbCheck { XB_CHECK_OFF, XB_CHECK_LOOSE, XB_CHECK_STRICT };

enum XbLimit {
    XB_PORT_SLOTS = 2048,
    XB_PORT_PROBES = 16,  // a port is within this many slots of its ifindex, modulo XB_PORT_SLOTS
    XB_HOPS = 1 << 16,
    XB_TABLES = 1 << 18,
    XB_LOCAL_HINTS = 4096,
};

// Why a packet is left to the kernel.
enum XbReason {
    XB_FORWARD,
    XB_LEASE_EXPIRED,
    XB_UNKNOWN_PORT,
    XB_NOT_IP,
    XB_VLAN,
    XB_OTHER_MAC,
    XB_MALFORMED,
    XB_OPTIONS,
    XB_SPECIAL_ADDRESS,
    XB_HOP_LIMIT,
    XB_LOCAL,
    XB_NO_ROUTE,
    XB_REJECT_ROUTE,
    XB_KERNEL_ROUTE,
    XB_TABLE_FULL,
    XB_NO_NEIGHBOUR,
    XB_TOO_BIG,
    XB_SAME_PORT,
    XB_RP_FILTER,
    XB_LINK_DOWN,
    XB_NO_TRANSMIT,
    XB_NO_MEMORY,
    XB_FIREWALL,
    XB_POLICY_RULE,
    XB_IPSEC,
    XB_FORWARDING_OFF,
    XB_DISABLED,
    XB_UNSUPPORTED,
    XB_NO_PERMIT,
    XB_REASONS,
    // Outcomes that are no reasons of their own.
    XB_REDIRECT_FAILED = XB_REASONS,
    XB_BYPASS_ONLY,
    XB_URPF_DROP,
    XB_OUTCOMES,
};

// A table maps prefixes of one family to answers. These are fixed; the others hold the sources of a class
// or the resolved hosts of a link.
enum XbTable {
    XB_DESTINATIONS = 0,  // plus the family
    XB_BYPASS = 2,        // plus the family
    XB_LOCAL_IPV4 = 4,
    XB_FIXED_TABLES,
};

enum XbKind {
    XB_IS_NOTHING,  // no prefix matches
    XB_IS_HOP,      // the number is that of a next hop
    XB_IS_CLASS,    // the number is that of a table of sources
    XB_IS_MEMBER,   // of a table that is a plain set
    XB_IS_NO_ROUTE,
    XB_IS_LOCAL,
    XB_IS_REJECT,
    XB_IS_KERNEL,
    XB_IS_OVERFLOW,  // there was no room for the real answer
    XB_IS_IN_TRIE,   // in the index alone: ask the trie
};

struct XbAnswer {
    enum XbKind kind;
    __u32 number;
};

// The tries hold every table whole: two the destinations, and two all other tables.
struct XbDestinationKey4 {
    __u32 length;
    __u8 address[4];
};
struct XbDestinationKey6 {
    __u32 length;
    __u8 address[16];
};
struct XbSourceKey4 {
    __u32 length;  // includes the 32 bits of `table`
    __u32 table;
    __u8 address[4];
};
struct XbSourceKey6 {
    __u32 length;
    __u32 table;
    __u8 address[16];
};

// The stride index is a tree that answers a longest-prefix match in a few memory reads. Its nodes lie in one
// array, the pool, and are made of 32-bit slots. A slot is an answer, or a link to the next node:
//
//   answer   length:8  number:19  kind:4                                              0
//   link     offset:24 (in 16 bytes)  hop_bytes:1  has_fallback:1  shift:4  skip:1    1
//
// A node consumes the next 64 - 4 * shift bits of the address. A branch node has one slot for each value of
// those bits. A skip node has one slot, for one value. Both begin with a fallback: the answer that was in the
// parent's slot before it became a link. It applies when nothing longer matches, so a short prefix is never
// copied into the nodes below it. docs/architecture.md has a drawing, and bpf/lookup.h a worked example.
enum XbSlot {
    XB_SLOT_LINK = 1,
    XB_SLOT_SKIP = 2,
    XB_SLOT_SHIFT = 0x3c,
    XB_SLOT_HAS_FALLBACK = 0x40,
    XB_SLOT_HOP_BYTES = 0x80,
    XB_SLOT_OFFSET_AT = 8,
    XB_SLOT_KIND_AT = 1,
    XB_SLOT_NUMBER_AT = 5,
    XB_SLOT_LENGTH_AT = 24,
};

// After the pool comes a second array with one hop byte for each slot: the number of the slot's next hop, or
// one of these values. A link to a node that holds only answers says to read the hop byte first, so the
// leaves of a large table need a quarter of the cache.
enum XbHopByte { XB_HOP_BYTE_NOTHING, XB_HOP_BYTE_SEE_SLOT = 255 };

struct XbSkipNode {
    __u32 fallback;
    __u32 slot;
    __u64 bits;
};

static inline __u32 xb_slot(enum XbKind kind, __u32 number) {
    return (__u32)kind << XB_SLOT_KIND_AT | number << XB_SLOT_NUMBER_AT;
}
static inline enum XbKind xb_kind(__u32 slot) { return (enum XbKind)(slot >> XB_SLOT_KIND_AT & 0xf); }
static inline __u32 xb_number(__u32 slot) { return slot >> XB_SLOT_NUMBER_AT & 0x7ffff; }

// Read and written as one word, so that no packet gets half of a new address.
union XbMac {
    __u64 word;
    struct {
        __u8 bytes[6];
        __u16 present;
    };
};

struct XbHop {
    union {
        union XbMac mac;
        __u64 hosts;  // on link: the table that gives each resolved destination's own hop
    };
    __u32 ifindex;
    __u16 mtu;
    __u8 on_link;
    __u8 used;  // set by the first packet after the agent has cleared it
};

struct XbPortRules {
    __u16 mtu;
    __u8 ingress;           // an XbReason
    __u8 egress[XB_HOOKS];  // likewise
    __u8 urpf;              // an XbCheck
    __u8 rp_filter;         // likewise
    __u8 sends_redirects;
};

// What flow offload may do with the TCP and UDP packets that a port's ingress rule leaves to the kernel.
enum XbFlows { XB_FLOWS_NONE, XB_FLOWS_EXEMPT, XB_FLOWS_BY_PERMIT, XB_FLOWS_BY_KERNEL_ROUTE };

struct XbPort {
    __u32 ifindex;  // zero in a free slot
    __u8 xdp_receive;
    __u8 tc_attached;
    __u8 link_header;  // in bytes
    __u8 is_bridge;
    union XbMac mac;
    struct XbPortRules rules[XB_FAMILIES];
    __u8 flows[XB_FAMILIES];  // an XbFlows
    __u8 padding[30];
};

// The program's global data, which the agent maps into its own memory.
struct XbState {
    __u64 lease_end;               // in jiffies
    __u8 incomplete[XB_FAMILIES];  // a trie lacks an entry, so its answers cannot be trusted
    __u8 padding[54];
    __u8 may_be_local[XB_LOCAL_HINTS];  // by the last bits of an IPv4 address
    struct XbPort ports[XB_PORT_SLOTS];
    struct XbHop hops[XB_HOPS];
    __u32 roots[XB_TABLES];  // the first slot of each table
};

struct XbPortCounters {
    __u64 packets[XB_HOOKS];
    __u64 bytes;
    __u64 urpf_drops;
};

// What the agent asks of the control program, and its reply, in place of a packet.
struct XbRequest {
    __u64 lease_jiffies;
    __u8 dst[16];
    __u8 src[16];
    __u32 family;
    __u32 renew;  // otherwise it looks up
    __u32 route;  // the answers of the program's own look-up, as slots
    __u32 host;
    __u32 trie_route;  // and of the tries alone
    __u32 trie_host;
    __u32 indexed;
    __u32 reason;  // an XbReason, as far as the lease, the destination and its route decide it
};

XB_SIZE_IS(struct XbAnswer, 8);
XB_SIZE_IS(struct XbSourceKey6, 24);
XB_SIZE_IS(struct XbSkipNode, 16);
XB_SIZE_IS(struct XbHop, 16);
XB_SIZE_IS(struct XbPortRules, 8);
XB_SIZE_IS(struct XbPort, 64);
XB_SIZE_IS(struct XbState, 64 + XB_LOCAL_HINTS + 64 * XB_PORT_SLOTS + 16 * XB_HOPS + 4 * XB_TABLES);
XB_SIZE_IS(struct XbPortCounters, 32);
XB_SIZE_IS(struct XbRequest, 72);
