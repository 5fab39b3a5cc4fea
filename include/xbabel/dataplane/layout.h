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
    XB_DEVICE_SLOTS = 2048,
    XB_DEVICE_PROBES = 16,  // a device is within this many slots of its ifindex, modulo XB_DEVICE_SLOTS
    XB_HOPS = 1 << 16,
    XB_TABLES = 1 << 18,
    XB_LOCAL_HINTS = 4096,
    XB_NEIGHBOUR_HINTS = 4096,
    XB_RULES = 64,  // in a list
    XB_RULE_LISTS = 16,
    XB_SHORT_PREFIX = 8,  // answers tell the lengths up to this one apart, for suppress_prefixlength
};

// Why a packet is left to the kernel.
enum XbReason {
    XB_FORWARD,
    XB_LEASE_EXPIRED,
    XB_UNKNOWN_DEVICE,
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
    XB_SAME_DEVICE,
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
    XB_DOUBT,
    XB_NO_PERMIT,
    XB_REASONS,
    // Outcomes that are no reasons of their own.
    XB_REDIRECT_FAILED = XB_REASONS,
    XB_BYPASS_ONLY,
    XB_URPF_DROP,
    XB_FORWARDED_BY_HELPER,
    XB_OUTCOMES,
    // These name the next way to try. They are never counted, and lie above the verdicts of both hooks.
    XB_TO_MAIN,
    XB_EXEMPT_TO_MAIN,  // and the firewall's rules leave the packet alone
    XB_TO_RULES,        // the main table alone cannot decide
};

// A table maps prefixes of one family to answers. These are fixed. The others hold the destinations of
// another routing table, the sources of a class, the resolved hosts of a link, or the links of a multipath
// route.
enum XbTable {
    XB_DESTINATIONS = 0,  // of the main table; plus the family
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
    XB_IS_LOCAL,  // for this and XB_IS_KERNEL, the number is the length that an XbHop would have
    XB_IS_REJECT,
    XB_IS_KERNEL,
    XB_IS_OVERFLOW,  // there was no room for the real answer
    XB_IS_IN_TRIE,   // in the index alone: ask the trie
    XB_IS_THROW,
    XB_IS_MULTIPATH,  // the number is that of a hop, whose table has the indexes of the route's links
    // In no table: a policy rule that only bpf_fib_lookup can follow, or only the stack.
    XB_IS_FOR_HELPER,
    XB_IS_FOR_STACK,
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
// array, the pool, and hold 32-bit slots. A slot is an answer, or a link to the next node:
//
//   answer   0:8  number:19  kind:4                                                            0
//   link     offset:24 (in 16 bytes)  hop_bytes:1  has_fallback:1  shift:3  packed:1  skip:1   1
//
// A branch consumes the next byte of the address and has a slot for each of its values; it is wide or packed.
// Where the link says so, it holds hop bytes in place of slots: the number of a next hop, or zero for
// nothing. A skip consumes 64 - 8 * shift bits and has one slot, for one value. All begin with a fallback:
// the answer that was in the parent's slot before it became a link. It applies when nothing longer matches,
// so a short prefix is never copied into the nodes below it. docs/architecture.md has a drawing, and
// bpf/route/lookup.h a worked example.
enum XbSlot {
    XB_SLOT_LINK = 1,
    XB_SLOT_SKIP = 2,
    XB_SLOT_PACKED = 4,
    XB_SLOT_SHIFT = 0x38,
    XB_SLOT_FALLBACK_AT = 6,
    XB_SLOT_HAS_FALLBACK = 1 << XB_SLOT_FALLBACK_AT,
    XB_SLOT_HOP_BYTES = 0x80,
    XB_SLOT_OFFSET_AT = 8,
    XB_SLOT_KIND_AT = 1,
    XB_SLOT_NUMBER_AT = 5,
    XB_NODE_ALIGNMENT = 16,
    XB_HOPS_IN_A_BYTE = 256,
};

struct XbSkipNode {
    __u32 fallback;
    __u32 slot;
    __u64 bits;
};

struct XbWideNode {
    __u32 fallback;
    __u32 slots[256];
};

// A run of equal slots is stored once, as in Poptrie (Asai and Ohara, 2015). The runs follow this head.
struct XbPackedNode {
    __u32 fallback;
    __u8 before[8];   // for each word of `starts`, how many bits are set in the words before it
    __u32 starts[8];  // a bit for each slot that differs from the one before
};

static inline __u64 xb_run_of(const struct XbPackedNode* node, __u64 position) {
    // BPF has no instruction that counts bits.
    __u32 bits = node->starts[position / 32] << (~position % 32);
    bits -= bits >> 1 & 0x55555555;
    bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333);
    bits = (bits + (bits >> 4)) & 0x0f0f0f0f;
    return (__u64)node->before[position / 32] + (bits * 0x01010101 >> 24);
}

static inline __u32 xb_slot(enum XbKind kind, __u32 number) {
    return (__u32)kind << XB_SLOT_KIND_AT | number << XB_SLOT_NUMBER_AT;
}
static inline __u32 xb_hop_slot(__u32 number) { return xb_slot(XB_IS_HOP, number); }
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
    __u8 on_link : 1;
    __u8 length : 7;  // of the route's destination, and XB_SHORT_PREFIX + 1 for all longer ones
    __u8 used;        // set by the first packet after the agent has cleared it
};

struct XbDeviceRules {
    __u16 mtu;
    __u8 ingress;           // an XbReason
    __u8 egress[XB_HOOKS];  // likewise
    __u8 urpf;              // an XbCheck
    __u8 rp_filter;         // likewise
    __u8 sends_redirects;
};

// What flow offload may do with the TCP and UDP packets that a device's ingress rule leaves to the kernel.
enum XbFlows { XB_FLOWS_NONE, XB_FLOWS_EXEMPT, XB_FLOWS_BY_PERMIT, XB_FLOWS_BY_KERNEL_ROUTE };

struct XbDevice {
    __u32 ifindex;  // zero in a free slot
    __u8 xdp_receive;
    __u8 tc_attached;
    __u8 link_header;  // in bytes
    __u8 is_bridge;
    union XbMac mac;
    struct XbDeviceRules rules[XB_FAMILIES];
    __u8 flows[XB_FAMILIES];          // an XbFlows
    __u8 may_translate[XB_FAMILIES];  // NAT may give a packet's reply another source
    __u8 keeps_priority;              // ip_forward_update_priority is 0
    __u8 checks_source_by_mark;       // src_valid_mark is 1
    __u8 takes_priority_tags;         // no VLAN 0 is stacked on it
    __u8 padding[25];
};

enum XbRuleAction { XB_END_OF_RULES, XB_LOOK_UP, XB_GO_TO, XB_ANSWER };

enum XbRuleFlag {
    XB_TESTS_DST = 1,
    XB_TESTS_SRC = 2,
    XB_TESTS_IIF = 4,
    XB_TESTS_MARK = 8,
    XB_INVERTED = 0x10,
    // Linux has IPv4 source-specific routes in tables of their own. A rule that does not lead past those sees
    // only the plain routes. Either way, a route that rejects or throws may not be what Linux finds.
    XB_PLAIN_ROUTES_ONLY = 0x20,
    XB_HAS_SOURCE_TABLES = 0x40,
};

// A policy rule. Addresses are numbers, with the high half first and IPv4 in the top 32 bits.
struct XbRule {
    __u32 iif;
    __u32 mark;
    __u32 mark_mask;
    __u32 operand;  // the table to look up, the position to go to, or the answer
    __u32 kernel_table;
    __u8 action;    // an XbRuleAction
    __u8 flags;     // of XbRuleFlag
    __u8 shortest;  // routes to shorter destinations are suppressed
    // The position after it, and the first one after it that a packet without a mark can match. Read from
    // here, they are all the same to the verifier.
    __u8 next[2];
    __u8 padding[7];
    __u64 dst[2];
    __u64 dst_mask[2];
    __u64 src[2];
    __u64 src_mask[2];
};

// A family's policy is one word, so that it changes at once: the number of its list of rules, and these.
enum XbPolicy {
    XB_BY_RULES = 0x100,            // the list does not begin by looking everything up in the main table
    XB_CHECKS_ALL_SOURCES = 0x200,  // the route back can make Linux drop or classify a packet
    XB_RULES_USE_MARKS = 0x400,
    XB_HELPER_NEEDS_TABLE = 0x800,  // it would ignore a rule's suppress_prefixlength
    // When the helper picks the same next hop of a multipath route as the stack does.
    XB_HELPER_WITHOUT_HASH = 0x1000,
    XB_HELPER_WITHOUT_LABEL = 0x2000,
    XB_HELPER_NEVER = 0x4000,
};

// The helper gives a neighbour's MAC and not its hop, so the use of a neighbour is noted under this number.
static inline __u32 xb_neighbour_hint(__u32 ifindex, union XbMac mac) {
    return ((mac.word + ifindex) * 0x9e3779b97f4a7c15ULL >> 40) % XB_NEIGHBOUR_HINTS;
}

// The program's global data, which the agent maps into its own memory.
struct XbState {
    __u64 lease_end;               // in jiffies
    __u32 policy[XB_FAMILIES];     // see XbPolicy
    __u8 incomplete[XB_FAMILIES];  // a trie is behind, so its answers cannot be trusted
    __u8 padding[46];
    __u8 may_be_local[XB_LOCAL_HINTS];  // by the last bits of an IPv4 address
    __u8 neighbour_used[XB_NEIGHBOUR_HINTS];
    struct XbRule rules[XB_RULE_LISTS][XB_RULES];
    struct XbDevice devices[XB_DEVICE_SLOTS];
    struct XbHop hops[XB_HOPS];
    __u32 roots[XB_TABLES];  // the first slot of each table
};

struct XbDeviceCounters {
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
    __u32 iif;
    __u32 mark;
    __u16 ports[2];  // of a UDP packet, in network order
    __u32 route;     // the answer of the policy rules, as a slot
    __u32 host;
    __u32 kernel_table;  // where they found it
    __u32 main_route;    // the main table's answer, by the program's own look-up
    __u32 main_host;
    __u32 trie_route;  // and by the tries alone
    __u32 trie_host;
    __u32 indexed;
    __u32 reason;  // an XbReason, as far as the lease, the destination and its route decide it
    // What the helper answered, if it was asked: the link, and the address of the neighbour there.
    __u32 helper_ifindex;
    __u32 helper_family;
    __u8 helper_address[16];
};

XB_SIZE_IS(struct XbAnswer, 8);
XB_SIZE_IS(struct XbSourceKey6, 24);
XB_SIZE_IS(struct XbSkipNode, 16);
XB_SIZE_IS(struct XbPackedNode, 44);
XB_SIZE_IS(struct XbHop, 16);
XB_SIZE_IS(struct XbDeviceRules, 8);
XB_SIZE_IS(struct XbDevice, 64);
XB_SIZE_IS(struct XbRule, 96);
XB_SIZE_IS(struct XbState, 64 + XB_LOCAL_HINTS + XB_NEIGHBOUR_HINTS + 96 * XB_RULE_LISTS * XB_RULES +
                               64 * XB_DEVICE_SLOTS + 16 * XB_HOPS + 4 * XB_TABLES);
XB_SIZE_IS(struct XbDeviceCounters, 32);
XB_SIZE_IS(struct XbRequest, 120);
