// The forwarding decision in full, for the packets that the main table cannot decide by itself: policy rules,
// multipath routes, and every case of the reverse path checks. It edits nothing.
#pragma once

#include "route/helper.h"

enum { LOOPBACK_INDEX = 1 };

// What hosts send before they have a routable address. DHCP counts only when it is for this machine.
static __always_inline bool needs_no_way_back(enum XbFamily family, const struct Packet* packet,
                                              __u32 route) {
    return is_unroutable(family, source_of(family, packet->ip)) ||
           is_unroutable(family, destination_of(family, packet->ip)) ||
           (is_neighbour_discovery(family, packet->ip, packet->end) &&
            hop_limit_of(family, packet->ip) == 255) ||
           (xb_kind(route) == XB_IS_LOCAL && is_dhcp(family, packet->ip, packet->end));
}

static __always_inline void set_reverse_query(struct Query* query, enum XbFamily family,
                                              const struct Packet* packet, __u32 iif, __u32 mark) {
    set_query(query, family, source_of(family, packet->ip), destination_of(family, packet->ip), iif, mark);
}

// Whether the way back is known to differ. A reply comes in by the link that the packet leaves by, and may
// get any mark. Behind NAT its source and its link may be others too, above all if the packet is addressed to
// this machine: that case has an `iif` of zero, which also puts source-specific routes in doubt.
static __always_inline bool fails_urpf(enum XbFamily family, const struct Packet* packet, __u32 route,
                                       struct Query* query) {
    const struct XbPort* ingress = packet->ingress;
    const __u32 check = ingress->rules[family].urpf;
    if (!check || needs_no_way_back(family, packet, route)) return false;
    const bool is_local = xb_kind(route) == XB_IS_LOCAL;
    const bool translated = ingress->may_translate[family];
    __u32 iif = xb_kind(route) == XB_IS_HOP ? hop_of(route)->ifindex : LOOPBACK_INDEX;
    if (is_local && translated) iif = 0;
    set_reverse_query(query, family, packet, iif, 0);
    query->unknown = XB_TESTS_MARK;
    if (!is_local && xb_kind(route) != XB_IS_HOP) query->unknown |= XB_TESTS_IIF;
    if (translated) query->unknown |= XB_TESTS_SRC | XB_TESTS_IIF;
    query->egress = check == XB_CHECK_STRICT ? ingress->ifindex : 0;
    const __u32 back = follow_rules(query);
    return leaves_by(back, query->egress) == NO;
}

// fib_validate_source(), which looks the source up as if it came from the link that the packet leaves by.
static __always_inline enum XbReason validate_source(const struct Packet* packet, __u32 egress, __u32 mark,
                                                     struct Query* query) {
    const struct XbPort* ingress = packet->ingress;
    const __u32 check = ingress->rules[XB_IPV4].rp_filter;
    if (!check && !(READ_ONCE(state.policy[XB_IPV4]) & XB_CHECKS_ALL_SOURCES))
        return check_not_local(source_of(XB_IPV4, packet->ip));
    set_reverse_query(query, XB_IPV4, packet, egress, ingress->checks_source_by_mark ? mark : 0);
    const __u32 back = follow_rules(query);
    const enum Verdict verdict = leaves_by(back, check == XB_CHECK_STRICT ? ingress->ifindex : 0);
    if (verdict == YES) return XB_FORWARD;
    if (xb_kind(back) == XB_IS_OVERFLOW) return XB_TABLE_FULL;
    if (check) return XB_RP_FILTER;
    if (verdict == PERHAPS) return reason_for(back);
    return xb_kind(back) == XB_IS_LOCAL ? XB_SPECIAL_ADDRESS : XB_FORWARD;
}

// Linux 6.1 forgets that a reason which was read from a map is not zero, and takes the decision for made.
static __always_inline bool is_made(struct Decision* decision) {
    OPAQUE(decision->egress);
    return LIKELY(decision->egress);
}

static __always_inline enum XbReason hop_by_helper(enum XbHook hook, enum XbFamily family, void* context,
                                                   const struct Packet* packet, __u32 route,
                                                   __u32 kernel_table, struct Scratch* scratch,
                                                   struct Decision* decision) {
    decision->by_helper = true;
    decision->hop = &scratch->hop;
    return route_by_helper(hook, family, context, packet, route, kernel_table, scratch);
}

// As decide(), but it goes on where that has met a multipath route, without looking it up again.
static __always_inline enum XbReason decide_by_main(enum XbHook hook, enum XbFamily family, void* context,
                                                    const struct Packet* packet, struct Decision* decision) {
    enum XbReason reason = decide(hook, family, packet, decision);
    if (LIKELY(!reason) || !decision->multipath) return reason;
    const enum XbReason admission = admission_of(family, packet);
    if (UNLIKELY(refuses_all(admission))) return admission;
    reason = check_forwardable(family, packet);
    if (UNLIKELY(reason)) return reason;
    struct Scratch* scratch = scratch_of_this_cpu();
    if (UNLIKELY(!scratch)) return XB_NO_MEMORY;
    reason = hop_by_helper(hook, family, context, packet, decision->multipath, MAIN_TABLE, scratch, decision);
    if (LIKELY(!reason)) reason = decide_egress(hook, family, packet, decision);
    if (LIKELY(!reason) && decision->egress->mac.present) decision->mac = scratch->hop.mac;
    return reason;
}

// As decide(). A `refusal` is a reason for which the packet is the kernel's unless uRPF drops it.
static __always_inline enum XbReason decide_in_full(enum XbHook hook, enum XbFamily family, void* context,
                                                    const struct Packet* packet, enum XbReason refusal,
                                                    struct Decision* decision) {
    const void* ip = packet->ip;
    if (UNLIKELY(has_lease_ended())) return XB_LEASE_EXPIRED;
    if (!packet->ingress->rules[family].urpf) {
        if (UNLIKELY(needs_stack(family, packet))) return XB_SPECIAL_ADDRESS;
        const enum XbReason admission = admission_of(family, packet);
        if (refuses_all(admission)) return admission;
    }
    struct Scratch* scratch = scratch_of_this_cpu();
    if (UNLIKELY(!scratch)) return XB_NO_MEMORY;

    const __u32 mark = hook == XB_TC ? ((const struct __sk_buff*)context)->mark : 0;
    struct Query* query = &scratch->query;
    set_query(query, family, destination_of(family, ip), source_of(family, ip), packet->ingress->ifindex,
              mark);
    const __u32 route = follow_rules(query);
    const __u32 kernel_table = query->kernel_table;
    if (fails_urpf(family, packet, route, query)) return XB_URPF_DROP;
    if (UNLIKELY(refusal)) return refusal;
    if (UNLIKELY(needs_stack(family, packet))) return XB_SPECIAL_ADDRESS;
    if (xb_kind(route) != XB_IS_HOP && !is_for_helper(route)) return reason_for(route);
    enum XbReason reason = check_forwardable(family, packet);
    if (UNLIKELY(reason)) return reason;

    if (is_for_helper(route)) {
        reason = hop_by_helper(hook, family, context, packet, route, kernel_table, scratch, decision);
    } else {
        decision->hop = hop_of(route);
    }
    if (!reason && family == XB_IPV4) reason = validate_source(packet, decision->hop->ifindex, mark, query);
    if (!reason) reason = decide_egress(hook, family, packet, decision);
    return UNLIKELY(reason) ? reason : find_neighbour(NULL, family, destination_of(family, ip), decision);
}
