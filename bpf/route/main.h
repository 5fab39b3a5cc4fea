// Finds the route of a packet that the main table decides by itself. All others go on to policy.h.
#pragma once

#include "route/decision.h"

// Linux forwards no IPv4 packet that claims to be its own.
static __always_inline enum XbReason check_not_local(const __u32* src) {
    __u64 address = bpf_ntohl(*src);
    OPAQUE(address);  // Linux 6.1 loses the bounds if the mask comes before the byte swap
    if (LIKELY(!state.may_be_local[address % XB_LOCAL_HINTS])) return XB_FORWARD;
    const enum XbKind kind = xb_kind(match_by_call(XB_IPV4, XB_LOCAL_IPV4, src));
    if (kind == XB_IS_NOTHING) return XB_FORWARD;
    return kind == XB_IS_OVERFLOW ? XB_TABLE_FULL : XB_SPECIAL_ADDRESS;
}

static __always_inline __u32 source_checks(enum XbFamily family, const struct Packet* packet) {
    const struct XbDeviceRules* rules = &packet->ingress->rules[family];
    return family == XB_IPV4 ? rules->urpf | rules->rp_filter : rules->urpf;
}

static __always_inline bool leads_back(__u32 route, __u32 checks, const struct Packet* packet) {
    return LIKELY(xb_kind(route) == XB_IS_HOP) &&
           !(checks & XB_CHECK_STRICT && hop_of(route)->ifindex != packet->ingress->ifindex);
}

// Lets a packet in if the main table has a plain way back for it. It drops none, as a rule may know another.
static __always_inline enum XbReason check_source(const void* pool, enum XbFamily family,
                                                  const struct Packet* packet) {
    const void* src = source_of(family, packet->ip);
    const __u32 checks = source_checks(family, packet);
    if (!checks) return family == XB_IPV4 ? check_not_local(src) : XB_FORWARD;
    // draft-ietf-rtgwg-dst-src-routing-00 §3.2: the same look-up, with the addresses swapped.
    const __u32 back = find_route(pool, family, src, destination_of(family, packet->ip));
    return leads_back(back, checks, packet) ? XB_FORWARD : XB_TO_RULES;
}

static __always_inline enum XbReason route_by_main(enum XbFamily family, const void* pool,
                                                   const struct Packet* packet, struct Decision* decision) {
    if (UNLIKELY(READ_ONCE(state.policy[family]) & XB_BY_RULES)) return XB_TO_RULES;
    // The source comes before all other checks, or a spoofer would only have to fail one of them.
    decision->route =
        find_route(pool, family, destination_of(family, packet->ip), source_of(family, packet->ip));
    const enum XbReason reason = check_source(pool, family, packet);
    if (UNLIKELY(reason)) return reason;
    if (UNLIKELY(needs_stack(family, packet))) return XB_SPECIAL_ADDRESS;
    const enum XbKind kind = xb_kind(decision->route);
    if (LIKELY(kind == XB_IS_HOP)) return XB_FORWARD;
    if (kind != XB_IS_MULTIPATH) return kind == XB_IS_LOCAL ? XB_LOCAL : XB_TO_RULES;
    decision->by_helper = true;
    decision->kernel_table = MAIN_TABLE;
    const enum XbReason admission = admission_of(family, packet);
    return UNLIKELY(refuses_all(admission)) ? admission : XB_FORWARD;
}
