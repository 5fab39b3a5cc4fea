// The memory of flow offload, for the BPF programs (C) and the agent (C++) alike.
//
// A flow is one direction of a TCP or UDP connection. A permit records that the kernel has just forwarded a
// packet of a flow, and how it translated it. For one lease, the fast path does the same to the flow's other
// packets. The packet after that goes through the kernel again, and so renews the permit.
//
// The connection tracker misses those packets, so a TCP flow's permit also keeps what decides its entry's
// timeout and state. A flow that may have no permit still gets a place for that, with an ingress of zero.
//
// One map value holds an XbFlowState and then four arrays: the buckets of a hash table, the permits that
// these point to, each permit's details, and a ring of the positions that the agent has freed. Permits are
// handed out from the start of their array, so a table that is mostly empty occupies few pages, and few
// entries of the TLB.
//
// A successor reads the table that its predecessor pinned, so a change here needs a new name for that pin.
#pragma once

#include "xbabel/dataplane/layout.h"

enum XbFlowLimit {
    XB_WAYS = 8,
    XB_CANDIDATES = 1 << 17,
    XB_SHORTCUTS = 1 << 13,
    XB_BLOCKERS = 16,             // for each family
    XB_PACKETS_TO_LEARN = 8,      // shorter flows are not worth a permit
    XB_BYTES_A_LEASE = 1U << 28,  // a permit is also renewed after this many
};

// In network byte order. An IPv4 address is the first word, and the other words are zero.
struct XbTuple {
    __u32 src[4];
    __u32 dst[4];
    __u16 src_port;
    __u16 dst_port;
    __u8 family;  // an XbFamily
    __u8 protocol;
    __u16 padding;
};

// A way is zero, or holds a permit's position in its low bits and a tag from the hash of its tuple in the
// others.
struct XbBucket {
    __u32 ways[XB_WAYS];
};

// A permit's validity is one word, which also tells a reader that the permit changed while it was read:
//
//   generation:24  end of the lease, in jiffies:40
//
// A generation is a span of time in which the ruleset did not change. Numbers below XB_FIRST_GENERATION are
// these states instead.
enum XbGeneration {
    XB_REVOKED,  // or not granted yet; with a lease of zero, the permit is free
    XB_CLOSED,   // by SYN, FIN or RST
    XB_BUSY,     // being written
    XB_FIRST_GENERATION = 4,
    XB_LAST_GENERATION = (1 << 24) - 1,
    XB_GENERATION_AT = 40,
};

static inline __u64 xb_validity(__u32 generation, __u64 jiffies) {
    return (__u64)generation << XB_GENERATION_AT | (jiffies & ((1ULL << XB_GENERATION_AT) - 1));
}

enum XbPermitFlag {
    XB_TRANSLATES = 1,
    XB_HAS_KERNEL_ROUTE = 2,  // the details hold the next hop that the kernel chose by its policy rules
    XB_HAS_ENTRY = 4,         // the connection tracker knows the connection
    XB_WATCHES_MARK = 8,      // the permit holds only while the connection has the mark in its details
};

// A connection's mark, and where the kernel keeps it. The address is zero where the mark does not matter.
struct XbConnectionMark {
    __u64 address;
    __u32 value;
    __u32 padding;
};

struct XbPermit {
    __u64 validity;
    __u32 ingress;  // interface indexes
    __u32 egress;
    __u32 ipv4[4];        // source and destination as the packet arrives, then as it leaves
    __u16 ports[4];       // likewise
    __u32 traffic_class;  // DSCP and the IPv6 flow label, where they are in the header's first word
    __u32 arriving_mark;
    __u32 leaving_mark;
    __u8 family;
    __u8 protocol;
    __u8 flags;
    __u8 quiet;     // each packet clears it, and each of the agent's passes over the table adds one
    __u32 packets;  // in this lease
    __u32 bytes;
};

// Linux 6.1 to 6.12 leave this bit unused in the flags of a TCP entry's directions. The agent sets it in both
// before it lets a packet skip the entry.
enum { XB_TCP_SIGNED = 0x40 };

// No sender has more than this in flight. A number that lies further behind is taken for a fresh start.
enum { XB_TCP_REACH = 1 << 26 };

enum XbSegmentFlag {
    XB_HEARD = 1,  // since the last SYN; without it, the rest means nothing
    XB_SENT_DATA = 2,
    XB_ZERO_WINDOW = 4,   // in the last segment
    XB_MOVED = 8,         // a number has risen since the learner last had the agent edit the entry
    XB_RESET = 16,        // by a RST that follows its data
    XB_STRAY_RESET = 32,  // by any other
    XB_UNCONFIRMED = 64,  // the last segment went to the kernel, whose rules may have dropped it untracked
    XB_OUTRAN = 128,      // a segment that skipped the kernel has raised `end`
};

// What a TCP flow has sent, by either path.
struct XbSegments {
    __u32 end;  // the highest sequence number, in host byte order
    __u32 ack;  // likewise
    __u8 flags;
    __u8 repeats;  // segments in a row that raised neither
    __u16 padding;
};

struct XbPermitDetails {
    __u32 ipv6[4][4];  // in the order of XbPermit::ipv4
    __u32 next_hop[4];
    __u16 next_hop_family;  // AF_INET or AF_INET6
    __u16 mtu;
    __u32 arriving_entry;   // see struct Arrival in bpf/packet/flow.h
    __u64 earlier_packets;  // in the leases before this one
    __u64 earlier_bytes;
    __u64 mark_address;  // these two are an XbConnectionMark
    __u32 connection_mark;
    struct XbSegments segments;
};

// What a shortcut says of the flows that share it, when it leads to no permit.
enum XbShortcut {
    XB_NO_PERMITS,  // so their packets need not look into a bucket
    XB_OTHER_PERMITS,
};

// The connections that can reach a rule which must see every packet.
struct XbBlocker {
    __u32 mark_mask;
    __u32 mark;
    __u8 tcp;
    __u8 udp;
    __u16 padding;
};

struct XbFlowState {
    __u64 seed;             // of the hash
    __u64 lease;            // in jiffies
    __u64 approved_until;   // the agent renews this, so that nothing is learnt while nobody reads the rules
    __u64 commits_address;  // of nftables' count of commits in the kernel; zero if it is not known
    __u32 generation;       // the one that the agent has approved, or zero
    __u32 outdated;         // the last one in which a packet saw that count move
    __u32 required_mark;    // if not zero, connections with these bits get permits, and no others do
    __u16 entry_offset;     // of _nfct in a struct sk_buff
    __u8 needs_entry[XB_FAMILIES];  // the rules use the connection tracker
    __u32 commits_mask;             // the bits there that belong to the count
    __u32 approved_commits;
    __u8 watches_marks[XB_FAMILIES];  // permits get XB_WATCHES_MARK
    __u8 padding[6];
    struct XbBlocker blockers[2 * XB_BLOCKERS];  // IPv4's, then IPv6's
    // These only rise. The learner takes from the ring while it has anything, and otherwise a fresh position.
    __u64 ring_taken;
    __u64 ring_given;
    __u64 fresh_taken;
    __u8 more_padding[40];
    // The buckets lie on hundreds of pages however few flows there are, so a flow looks here first. Each
    // holds the hash of the last flow that was given a permit, with that permit's position in place of the
    // low bits, or else an XbShortcut.
    __u64 shortcuts[XB_SHORTCUTS];
    // Flows without a permit count their packets here: 12 bits of the hash, then a count of 4 bits.
    __u16 candidates[XB_CANDIDATES];
};

// What the learner knows of an interface. A blocker applies if its bit is set for both interfaces of a flow.
struct XbFlowDevice {
    __u32 arriving_blockers;
    __u32 leaving_blockers;
    __u32 refused_status;  // something on its way out reads the entries that have any of these IPS_ bits
};

// Why the learner gave a packet no permit, or that it did.
enum XbResult {
    XB_GRANTED,
    XB_BLOCKED,
    XB_NOT_ESTABLISHED,
    XB_NEEDS_KERNEL,
    XB_WAITING,  // for the agent to sign the entry, or for a packet that leaves its mark as it was
    XB_NO_ROOM,
    XB_RESULTS,
};

// What the agent asks of the learner's control program, in place of a packet.
struct XbFlowClock {
    __u64 padding[2];  // stands for the Ethernet header
    __u64 jiffies;
    __u32 commits;
    __u32 can_read;  // the kernel's memory
};

static inline __u64 xb_mix(__u64 hash, __u32 high, __u32 low) {
    hash = (hash ^ ((__u64)high << 32 | low)) * 0x9e3779b97f4a7c15ULL;
    return hash ^ hash >> 32;
}

// The low bits pick the bucket.
static inline __u64 xb_flow_hash(enum XbFamily family, const struct XbTuple* tuple, __u64 seed) {
    __u64 hash = xb_mix(seed, tuple->src[0], tuple->dst[0]);
    if (family == XB_IPV6) {
        hash = xb_mix(hash, tuple->src[1], tuple->dst[1]);
        hash = xb_mix(hash, tuple->src[2], tuple->dst[2]);
        hash = xb_mix(hash, tuple->src[3], tuple->dst[3]);
    }
    return xb_mix(hash, tuple->protocol, (__u32)tuple->src_port << 16 | tuple->dst_port);
}

// `capacity` is the number of permits, a power of two.
static inline __u32 xb_flow_tag(__u64 hash, __u32 capacity) {
    return ((__u32)(hash >> 32) | 1U << 31) & -capacity;
}

static inline __u64 xb_shortcut(__u64 hash, __u64 capacity, __u64 position) {
    return (hash & -capacity) | position;
}

XB_SIZE_IS(struct XbTuple, 40);
XB_SIZE_IS(struct XbBucket, 32);
XB_SIZE_IS(struct XbConnectionMark, 16);
XB_SIZE_IS(struct XbPermit, 64);
XB_SIZE_IS(struct XbSegments, 12);
XB_SIZE_IS(struct XbPermitDetails, 128);
XB_SIZE_IS(struct XbBlocker, 12);
XB_SIZE_IS(struct XbFlowState, 8 * 64 + 8 * XB_SHORTCUTS + 2 * XB_CANDIDATES);
XB_SIZE_IS(struct XbFlowDevice, 12);
XB_SIZE_IS(struct XbFlowClock, 32);
