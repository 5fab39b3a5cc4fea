// The forwarding decision, for both hooks and all three ways of finding a route. It edits nothing.
#pragma once

#include "offload/offload.h"
#include "route/policy.h"

static __always_inline bool is_bypassed(enum XbFamily family, const void* ip) {
    return xb_kind(match_by_call(family, XB_BYPASS + family, source_of(family, ip))) == XB_IS_MEMBER &&
           xb_kind(match_by_call(family, XB_BYPASS + family, destination_of(family, ip))) == XB_IS_MEMBER;
}

static __always_inline enum XbReason admit(enum XbFamily family, const void* ip, enum XbReason ingress,
                                           enum XbReason egress) {
    if (LIKELY((ingress | egress) == XB_FORWARD)) return XB_FORWARD;
    if (refuses_all(ingress)) return ingress;
    if (refuses_all(egress)) return egress;
    return is_bypassed(family, ip) ? XB_FORWARD : XB_FIREWALL;
}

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

static __always_inline enum XbReason check_egress(enum XbHook hook, enum Way way, enum XbFamily family,
                                                  const struct Packet* packet, const struct Offload* offload,
                                                  struct Decision* decision) {
    decision->egress = find_device(way == BY_PERMIT ? offload->egress : decision->hop->ifindex);
    if (UNLIKELY(!decision->egress)) return XB_UNKNOWN_DEVICE;
    const struct XbDeviceRules* out = &decision->egress->rules[family];
    const enum XbReason refusal =
        way == BY_PERMIT ? out->egress[hook]
                         : admit(family, packet->ip, admission_of(family, packet), out->egress[hook]);
    if (UNLIKELY(refusal)) return way == BY_PERMIT && refusal == XB_BYPASS_ONLY ? XB_FIREWALL : refusal;
    // NAT drops the ICMP redirects for the connections that it translates.
    if (UNLIKELY(decision->egress == packet->ingress) && out->sends_redirects &&
        !(way == BY_PERMIT && offload->flags & XB_TRANSLATES))
        return XB_SAME_DEVICE;
    const __u64 route_mtu = way == BY_PERMIT && !decision->hop ? offload->mtu : decision->hop->mtu;
    decision->mtu = out->mtu;
    if (UNLIKELY(route_mtu < decision->mtu)) decision->mtu = route_mtu;
    return XB_FORWARD;
}

// `offload` is used only BY_PERMIT. The caller still has to hold the packet's size against the decision's
// MTU.
static __always_inline enum XbReason decide(enum XbHook hook, enum Way way, enum XbFamily family,
                                            void* context, const struct Packet* packet,
                                            struct Offload* offload, struct Decision* decision) {
    if (UNLIKELY(packet->ip + header_size(family) > packet->end)) return XB_MALFORMED;
    if (UNLIKELY(has_lease_ended())) return XB_LEASE_EXPIRED;
    // The rules' way looks everything up by calls, which cost the verifier less.
    const void* pool = way == BY_RULES ? NULL : index_pool();
    struct Scratch* scratch = way == BY_RULES ? scratch_of_this_cpu() : NULL;
    if (UNLIKELY(way == BY_RULES ? !scratch : !pool)) return XB_NO_MEMORY;
    const __u32 mark = hook == XB_TC && way == BY_RULES ? ((const struct __sk_buff*)context)->mark : 0;

    enum XbReason reason = way == BY_PERMIT
                               ? route_by_permit(hook, family, context, pool, packet, offload, decision)
                           : way == BY_MAIN ? route_by_main(family, pool, packet, decision)
                                            : route_by_rules(family, packet, mark, &scratch->query, decision);
    // A flow cannot be told without a sound header, so a packet with a permit has passed this.
    if (LIKELY(!reason) && way != BY_PERMIT) reason = check_header(family, packet->ip, packet->length);
    if (UNLIKELY(reason)) return reason;
    if (UNLIKELY(hop_limit_of(family, packet->ip) <= 1)) return XB_HOP_LIMIT;

    if (UNLIKELY(decision->by_helper)) {
        if (way != BY_RULES) scratch = scratch_of_this_cpu();
        if (UNLIKELY(!scratch)) return XB_NO_MEMORY;
        decision->hop = &scratch->hop;
        reason =
            pick_next_hop(hook, family, context, packet, decision->route, decision->kernel_table, scratch);
    } else if (way != BY_PERMIT) {
        decision->hop = hop_of(decision->route);
    }
    if (LIKELY(!reason) && way == BY_RULES && family == XB_IPV4)
        reason = validate_source(packet, decision->hop->ifindex, mark, &scratch->query);
    if (LIKELY(!reason)) reason = check_egress(hook, way, family, packet, offload, decision);
    if (UNLIKELY(reason) || (way == BY_PERMIT && !decision->hop)) return reason;
    return find_neighbour(pool, family, way == BY_PERMIT ? offload->dst : destination_of(family, packet->ip),
                          decision);
}

// Linux 6.1 forgets that a reason which was read from a map is not zero, and takes the decision for made.
static __always_inline bool is_made(struct Decision* decision) {
    OPAQUE(decision->egress);
    return LIKELY(decision->egress);
}
