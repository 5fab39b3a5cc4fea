// A program that is never attached. The agent runs it to renew the lease, whose clock only BPF can read, and
// to see what the maps answer through the code that forwards.
#pragma once

#include "route/policy.h"

static __always_inline __u32 match_in_trie(enum XbFamily family, __u32 table, const void* bytes) {
    const struct Address address = load_address(family, bytes);
    return ask_trie(family, table, address.high, address.low);
}

static __always_inline bool is_on_link(__u32 route) {
    return xb_kind(route) == XB_IS_HOP && hop_of(route)->on_link;
}

// Looks the main table up twice, so that the agent can compare the index with the tries.
static __always_inline void explain_main(enum XbFamily family, struct XbRequest* request) {
    __u32 route = match_by_call(family, XB_DESTINATIONS + family, request->dst);
    const bool dst_indexed = !is_from_trie(route);
    if (xb_kind(route) == XB_IS_CLASS) route = match_by_call(family, xb_number(route), request->src);
    request->main_route = route;
    request->indexed = dst_indexed && !is_from_trie(route);
    if (is_on_link(route)) request->main_host = match_by_call(family, hop_of(route)->hosts, request->dst);

    route = match_in_trie(family, XB_DESTINATIONS + family, request->dst);
    if (xb_kind(route) == XB_IS_CLASS) route = match_in_trie(family, xb_number(route), request->src);
    request->trie_route = route;
    if (is_on_link(route)) request->trie_host = match_in_trie(family, hop_of(route)->hosts, request->dst);
}

static __always_inline void explain(enum XbFamily family, struct xdp_md* context, struct XbRequest* request) {
    struct Scratch* scratch = scratch_of_this_cpu();
    if (!scratch) return;
    explain_main(family, request);
    set_query(&scratch->query, family, request->dst, request->src, request->iif, request->mark);
    const __u32 route = request->route = follow_rules(&scratch->query);
    request->kernel_table = scratch->query.kernel_table;
    if (is_on_link(route)) request->host = match_by_call(family, hop_of(route)->hosts, request->dst);
    if (xb_kind(route) != XB_IS_HOP) request->reason = reason_for(route);
    if (is_for_helper(route)) {
        const struct Question question = {.dst = request->dst,
                                          .src = request->src,
                                          .ports = request->ports,
                                          .protocol = IPPROTO_UDP,
                                          .iif = request->iif,
                                          .mark = request->mark,
                                          .kernel_table = request->kernel_table};
        request->reason = ask_helper(family, context, &question, route, scratch);
        if (request->reason == XB_FORWARD) {
            request->helper_ifindex = scratch->lookup.ifindex;
            request->helper_family = scratch->lookup.family;
            __builtin_memcpy(request->helper_address, scratch->lookup.ipv6_dst,
                             sizeof(request->helper_address));
        }
    }
    if (is_special(family, request->dst)) request->reason = XB_SPECIAL_ADDRESS;
    if (has_lease_ended()) request->reason = XB_LEASE_EXPIRED;
}

SEC("xdp")
int xbabel_control(struct xdp_md* context) {
    struct XbRequest* request = (void*)(long)context->data;
    if ((void*)(request + 1) > (void*)(long)context->data_end) return XDP_ABORTED;
    if (request->renew) {
        state.lease_end = bpf_jiffies64() + request->lease_jiffies;
    } else if (request->family == XB_IPV4) {
        explain(XB_IPV4, context, request);
    } else {
        explain(XB_IPV6, context, request);
    }
    return XDP_PASS;
}
