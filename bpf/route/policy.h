// Finds the route of a packet that the main table cannot decide by itself: by the policy rules, and with
// every case of the reverse path checks.
#pragma once

#include "route/helper.h"
#include "route/main.h"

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
    const struct XbDevice* ingress = packet->ingress;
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
    const struct XbDevice* ingress = packet->ingress;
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

static __always_inline enum XbReason route_by_rules(enum XbFamily family, const struct Packet* packet,
                                                    __u32 mark, struct Query* query,
                                                    struct Decision* decision) {
    if (!packet->ingress->rules[family].urpf) {
        if (UNLIKELY(needs_stack(family, packet))) return XB_SPECIAL_ADDRESS;
        const enum XbReason admission = admission_of(family, packet);
        if (refuses_all(admission)) return admission;
    }
    set_query(query, family, destination_of(family, packet->ip), source_of(family, packet->ip),
              packet->ingress->ifindex, mark);
    const __u32 route = decision->route = follow_rules(query);
    decision->kernel_table = query->kernel_table;
    if (fails_urpf(family, packet, route, query)) return XB_URPF_DROP;
    if (UNLIKELY(packet->refusal)) return packet->refusal;
    if (UNLIKELY(needs_stack(family, packet))) return XB_SPECIAL_ADDRESS;
    decision->by_helper = is_for_helper(route);
    return xb_kind(route) == XB_IS_HOP || decision->by_helper ? XB_FORWARD : reason_for(route);
}
