// What the steps of a forwarding decision pass to each other.
#pragma once

#include "packet/headers.h"
#include "route/lookup.h"

enum { MAIN_TABLE = 254 };

// How a packet's route is found. This is a constant wherever it is passed, so the compiler makes a copy of
// the steps for each way, with only what that way needs. A packet tries the ways in this order.
enum Way { BY_PERMIT, BY_MAIN, BY_RULES };

// What flow offload knows of the firewall, beyond what the devices say.
enum Firewall {
    AS_DEVICES_SAY,
    EXEMPTS_PACKET,  // the rules leave this packet alone
    UNREAD,          // they have changed, and the devices may not say so yet
};

struct Packet {
    void* ip;  // the fixed header lies before `end`
    const void* end;
    __u64 length;  // from the IP header on, with what is not in the linear part and with any padding
    const struct XbDevice* ingress;
    enum Firewall firewall;
    enum XbReason refusal;  // for which it is the kernel's, unless uRPF drops it
};

struct Decision {
    __u32 route;
    bool by_helper;      // bpf_fib_lookup picks the next hop
    __u32 kernel_table;  // that has such a route
    struct XbHop* hop;   // on Ethernet, that of the neighbour; null if a permit holds the kernel's route
    const struct XbDevice* egress;
    union XbMac mac;
    __u64 mtu;
};

// The verifier turns this helper into a load.
static __always_inline bool has_lease_ended(void) { return bpf_jiffies64() >= READ_ONCE(state.lease_end); }

static __always_inline enum XbReason reason_for(__u32 answer) {
    switch (xb_kind(answer)) {
        case XB_IS_LOCAL:
            return XB_LOCAL;
        case XB_IS_REJECT:
            return XB_REJECT_ROUTE;
        case XB_IS_KERNEL:
        case XB_IS_MULTIPATH:
            return XB_KERNEL_ROUTE;
        case XB_IS_OVERFLOW:
            return XB_TABLE_FULL;
        case XB_IS_FOR_HELPER:
        case XB_IS_FOR_STACK:
            return XB_POLICY_RULE;
        default:
            return XB_NO_ROUTE;
    }
}

static __always_inline bool needs_stack(enum XbFamily family, const struct Packet* packet) {
    return is_special(family, destination_of(family, packet->ip)) ||
           is_special(family, source_of(family, packet->ip)) ||
           is_neighbour_discovery(family, packet->ip, packet->end);
}

static __always_inline bool refuses_all(enum XbReason admission) {
    return admission != XB_FORWARD && admission != XB_BYPASS_ONLY;
}

static __always_inline enum XbReason admission_of(enum XbFamily family, const struct Packet* packet) {
    const enum XbReason admission =
        packet->firewall == EXEMPTS_PACKET ? XB_FORWARD : packet->ingress->rules[family].ingress;
    return packet->firewall == UNREAD && admission == XB_FORWARD ? XB_BYPASS_ONLY : admission;
}
