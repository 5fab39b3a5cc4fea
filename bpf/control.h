// A program that is never attached. The agent runs it to renew the lease, whose clock only BPF can read, and
// to see what the maps answer through the code that forwards.
#pragma once

#include "decide.h"

static __always_inline __u32 match_in_trie(enum XbFamily family, __u32 table, const void* bytes) {
    const struct Address address = load_address(family, bytes);
    return ask_trie(family, table, address.high, address.low);
}

static __always_inline bool is_on_link(__u32 route) {
    return xb_kind(route) == XB_IS_HOP && hop_of(route)->on_link;
}

static __always_inline void explain(const void* pool, enum XbFamily family, struct XbRequest* request) {
    __u32 route = find_route(pool, family, request->dst, request->src);
    request->route = route;
    if (xb_kind(route) != XB_IS_HOP) request->reason = reason_for(route);
    if (is_special(family, request->dst)) request->reason = XB_SPECIAL_ADDRESS;
    if (has_lease_ended()) request->reason = XB_LEASE_EXPIRED;
    if (is_on_link(route)) request->host = match(pool, family, hop_of(route)->hosts, request->dst);

    route = match_in_trie(family, XB_DESTINATIONS + family, request->dst);
    if (xb_kind(route) == XB_IS_CLASS) route = match_in_trie(family, xb_number(route), request->src);
    request->trie_route = route;
    if (is_on_link(route)) request->trie_host = match_in_trie(family, hop_of(route)->hosts, request->dst);

    route = ask_index(pool, family, XB_DESTINATIONS + family, load_address(family, request->dst));
    if (xb_kind(route) == XB_IS_CLASS) {
        route = ask_index(pool, family, xb_number(route), load_address(family, request->src));
    }
    request->indexed = xb_kind(route) != XB_IS_IN_TRIE;
}

SEC("xdp")
int xbabel_control(struct xdp_md* context) {
    struct XbRequest* request = (void*)(long)context->data;
    const void* pool = index_pool();
    if ((void*)(request + 1) > (void*)(long)context->data_end || !pool) return XDP_ABORTED;
    if (request->renew) {
        state.lease_end = bpf_jiffies64() + request->lease_jiffies;
    } else if (request->family == XB_IPV4) {
        explain(pool, XB_IPV4, request);
    } else {
        explain(pool, XB_IPV6, request);
    }
    return XDP_PASS;
}
