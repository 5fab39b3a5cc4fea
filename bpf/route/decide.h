// The forwarding decision that XDP and tc share, for a packet that the main table decides by itself. All
// others go on to policy.h. It edits nothing.
#pragma once

#include "packet/headers.h"
#include "route/lookup.h"

// What flow offload knows of the firewall, beyond what the ports say.
enum Firewall {
    AS_PORTS_SAY,
    EXEMPTS_PACKET,  // the rules leave this packet alone
    UNREAD,          // they have changed, and the ports may not say so yet
};

struct Packet {
    void* ip;  // the fixed header lies before `end`
    const void* end;
    __u64 length;  // from the IP header on, with what is not in the linear part and with any padding
    const struct XbPort* ingress;
    enum Firewall firewall;
};

struct Decision {
    const struct XbPort* egress;
    struct XbHop* hop;  // on Ethernet, that of the neighbour
    union XbMac mac;
    __u64 mtu;
    bool by_helper;
    __u32 multipath;  // the route, if all that is left to policy.h is to have the helper pick a next hop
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

// Linux forwards no IPv4 packet that claims to be its own.
static __always_inline enum XbReason check_not_local(const __u32* src) {
    __u64 address = bpf_ntohl(*src);
    OPAQUE(address);  // Linux 6.1 loses the bounds if the mask comes before the byte swap
    if (LIKELY(!state.may_be_local[address % XB_LOCAL_HINTS])) return XB_FORWARD;
    const enum XbKind kind = xb_kind(match_by_call(XB_IPV4, XB_LOCAL_IPV4, src));
    if (kind == XB_IS_NOTHING) return XB_FORWARD;
    return kind == XB_IS_OVERFLOW ? XB_TABLE_FULL : XB_SPECIAL_ADDRESS;
}

// Lets a packet in if the main table has a plain way back for it. It drops none, as a rule may know another.
static __always_inline enum XbReason check_source(const void* pool, enum XbFamily family,
                                                  const struct Packet* packet) {
    const struct XbPortRules* rules = &packet->ingress->rules[family];
    const void* src = source_of(family, packet->ip);
    const __u32 checks = family == XB_IPV4 ? rules->urpf | rules->rp_filter : rules->urpf;
    if (!checks) return family == XB_IPV4 ? check_not_local(src) : XB_FORWARD;
    // draft-ietf-rtgwg-dst-src-routing-00 §3.2: the same look-up, with the addresses swapped.
    const __u32 back = find_route(pool, family, src, destination_of(family, packet->ip));
    if (UNLIKELY(xb_kind(back) != XB_IS_HOP)) return XB_TO_RULES;
    return checks & XB_CHECK_STRICT && hop_of(back)->ifindex != packet->ingress->ifindex ? XB_TO_RULES
                                                                                         : XB_FORWARD;
}

static __always_inline bool is_bypassed(enum XbFamily family, const void* ip) {
    return xb_kind(match_by_call(family, XB_BYPASS + family, source_of(family, ip))) == XB_IS_MEMBER &&
           xb_kind(match_by_call(family, XB_BYPASS + family, destination_of(family, ip))) == XB_IS_MEMBER;
}

static __always_inline bool refuses_all(enum XbReason admission) {
    return admission != XB_FORWARD && admission != XB_BYPASS_ONLY;
}

static __always_inline enum XbReason admit(enum XbFamily family, const void* ip, enum XbReason ingress,
                                           enum XbReason egress) {
    if (LIKELY((ingress | egress) == XB_FORWARD)) return XB_FORWARD;
    if (refuses_all(ingress)) return ingress;
    if (refuses_all(egress)) return egress;
    return is_bypassed(family, ip) ? XB_FORWARD : XB_FIREWALL;
}

// Without `pool`, a host is looked up by a call, which costs the verifier less.
static __always_inline enum XbReason find_neighbour(const void* pool, enum XbFamily family, const void* dst,
                                                    struct Decision* decision) {
    if (UNLIKELY(!decision->egress->mac.present)) return XB_FORWARD;
    if (decision->hop->on_link) {
        const __u32 host = pool ? match(pool, family, decision->hop->hosts, dst)
                                : match_by_call(family, decision->hop->hosts, dst);
        if (UNLIKELY(xb_kind(host) != XB_IS_HOP)) return XB_NO_NEIGHBOUR;
        decision->hop = hop_of(host);
    }
    decision->mac.word = READ_ONCE(decision->hop->mac.word);
    return LIKELY(decision->mac.present) ? XB_FORWARD : XB_NO_NEIGHBOUR;
}

static __always_inline bool needs_stack(enum XbFamily family, const struct Packet* packet) {
    return is_special(family, destination_of(family, packet->ip)) ||
           is_special(family, source_of(family, packet->ip)) ||
           is_neighbour_discovery(family, packet->ip, packet->end);
}

static __always_inline enum XbReason check_forwardable(enum XbFamily family, const struct Packet* packet) {
    const enum XbReason reason = check_header(family, packet->ip, packet->length);
    if (UNLIKELY(reason)) return reason;
    return UNLIKELY(hop_limit_of(family, packet->ip) <= 1) ? XB_HOP_LIMIT : XB_FORWARD;
}

static __always_inline enum XbReason admission_of(enum XbFamily family, const struct Packet* packet) {
    const enum XbReason admission =
        packet->firewall == EXEMPTS_PACKET ? XB_FORWARD : packet->ingress->rules[family].ingress;
    return packet->firewall == UNREAD && admission == XB_FORWARD ? XB_BYPASS_ONLY : admission;
}

// Completes a decision that has its hop, all but for the neighbour.
static __always_inline enum XbReason decide_egress(enum XbHook hook, enum XbFamily family,
                                                   const struct Packet* packet, struct Decision* decision) {
    decision->egress = find_port(decision->hop->ifindex);
    if (UNLIKELY(!decision->egress)) return XB_UNKNOWN_PORT;
    const struct XbPortRules* out = &decision->egress->rules[family];
    const enum XbReason reason = admit(family, packet->ip, admission_of(family, packet), out->egress[hook]);
    if (UNLIKELY(reason)) return reason;
    if (UNLIKELY(decision->egress == packet->ingress) && out->sends_redirects) return XB_SAME_PORT;

    decision->mtu = out->mtu;
    if (UNLIKELY(decision->hop->mtu < decision->mtu)) decision->mtu = decision->hop->mtu;
    return XB_FORWARD;
}

// The caller still has to hold the packet's size against the decision's MTU.
static __always_inline enum XbReason decide(enum XbHook hook, enum XbFamily family,
                                            const struct Packet* packet, struct Decision* decision) {
    const void* ip = packet->ip;
    if (UNLIKELY(has_lease_ended())) return XB_LEASE_EXPIRED;
    if (UNLIKELY(READ_ONCE(state.policy[family]) & XB_BY_RULES)) return XB_TO_RULES;
    const void* pool = index_pool();
    if (UNLIKELY(!pool)) return XB_NO_MEMORY;

    // The source comes before all other checks, or a spoofer would only have to fail one of them.
    const __u32 route = find_route(pool, family, destination_of(family, ip), source_of(family, ip));
    enum XbReason reason = check_source(pool, family, packet);
    if (UNLIKELY(reason)) return reason;
    if (UNLIKELY(needs_stack(family, packet))) return XB_SPECIAL_ADDRESS;
    if (UNLIKELY(xb_kind(route) != XB_IS_HOP)) {
        if (xb_kind(route) == XB_IS_MULTIPATH) decision->multipath = route;
        return xb_kind(route) == XB_IS_LOCAL ? XB_LOCAL : XB_TO_RULES;
    }
    reason = check_forwardable(family, packet);
    if (UNLIKELY(reason)) return reason;

    decision->hop = hop_of(route);
    reason = decide_egress(hook, family, packet, decision);
    if (UNLIKELY(reason)) return reason;
    return find_neighbour(pool, family, destination_of(family, ip), decision);
}
