// Walks the policy rules as fib_rules_lookup() does, over the tables that the agent mirrors. The agent has
// left out the rules that match no forwarded packet, and has turned each one that the index cannot follow
// into an answer that says who can.
#pragma once

#include "route/lookup.h"

struct Query {
    struct Address dst;
    struct Address src;
    __u32 family;
    __u32 iif;
    __u32 mark;
    // For uRPF, which knows only a part of the reply: the XB_TESTS_ flags of what it does not know. A rule
    // that tests one of them counts only if it lets the reply leave by `egress`, or by any link if that is
    // zero.
    __u32 unknown;
    __u32 egress;
    __u32 kernel_table;  // where the answer was found
};

static __always_inline void set_query(struct Query* query, enum XbFamily family, const void* dst,
                                      const void* src, __u32 iif, __u32 mark) {
    query->dst = load_address(family, dst);
    query->src = load_address(family, src);
    query->family = family;
    query->iif = iif;
    query->mark = mark;
    query->unknown = query->egress = query->kernel_table = 0;
}

enum Verdict { NO, YES, PERHAPS };

// Whether the route sends packets out by this link. Any link will do for zero.
__noinline __u32 leaves_by(__u32 route, __u32 ifindex) {
    switch (xb_kind(route)) {
        case XB_IS_HOP:
            return ifindex == 0 || hop_of(route)->ifindex == ifindex;
        case XB_IS_MULTIPATH:
            if (ifindex == 0) return YES;
            route = match_words(XB_IPV4, hop_of(route)->hosts, (__u64)ifindex << 32, 0);
            return xb_kind(route) == XB_IS_OVERFLOW ? PERHAPS : xb_kind(route) == XB_IS_MEMBER;
        case XB_IS_KERNEL:
        case XB_IS_OVERFLOW:
        case XB_IS_FOR_HELPER:
        case XB_IS_FOR_STACK:
            return PERHAPS;
        default:
            return NO;
    }
}

// A class has the answer for a packet that no source-specific route matches at its root.
static __always_inline __u32 plain_answer_of(__u32 class) {
    const void* pool = index_pool();
    __u32 slot = READ_ONCE(state.roots[xb_number(class) & (XB_TABLES - 1)]);
    if (pool && slot & XB_SLOT_LINK) slot = READ_ONCE(*(const __u32*)node_of(pool, slot));
    const bool known = slot != 0 && !(slot & XB_SLOT_LINK) && xb_kind(slot) != XB_IS_IN_TRIE;
    return known ? slot : xb_slot(XB_IS_OVERFLOW, 0);
}

static __always_inline bool is_suppressed(__u32 answer, __u32 shortest) {
    const enum XbKind kind = xb_kind(answer);
    if (kind == XB_IS_HOP || kind == XB_IS_MULTIPATH) return hop_of(answer)->length < shortest;
    return (kind == XB_IS_LOCAL || kind == XB_IS_KERNEL) && xb_number(answer) < shortest;
}

// What a rule makes of the answer that its table has for the destination. Zero if the walk goes on.
__noinline __u32 finish_look_up(const struct Query* query, __u32 answer, __u32 flags, __u32 shortest) {
    if (!query) return 0;
    if (xb_kind(answer) == XB_IS_CLASS) {
        if (UNLIKELY(query->unknown & XB_TESTS_SRC) && query->iif == 0) return xb_slot(XB_IS_KERNEL, 0);
        answer = UNLIKELY(flags & XB_PLAIN_ROUTES_ONLY)
                     ? plain_answer_of(answer)
                     : match_words(query->family, xb_number(answer), query->src.high, query->src.low);
    }
    const enum XbKind kind = xb_kind(answer);
    if (flags & XB_HAS_SOURCE_TABLES && kind == (flags & XB_PLAIN_ROUTES_ONLY ? XB_IS_REJECT : XB_IS_THROW))
        return xb_slot(XB_IS_KERNEL, 0);
    const bool misses = kind == XB_IS_NOTHING || kind == XB_IS_NO_ROUTE || kind == XB_IS_THROW;
    return misses || is_suppressed(answer, shortest) ? 0 : answer;
}

// One if the number is not zero. The verifier would follow both ways of a comparison.
static __always_inline __u64 is_set(__u64 number) {
    __u64 either = number | -number;
    OPAQUE(either);
    return either >> 63;
}

static __always_inline __u64 is_outside(const struct Address* address, const __u64* prefix,
                                        const __u64* mask) {
    return is_set(((address->high ^ prefix[0]) & mask[0]) | ((address->low ^ prefix[1]) & mask[1]));
}

static __always_inline enum Verdict matches(const struct XbRule* rule, const struct Query* query) {
    const __u32 flags = rule->flags;
    if (!(flags & (XB_TESTS_DST | XB_TESTS_SRC | XB_TESTS_IIF | XB_TESTS_MARK | XB_INVERTED))) return YES;
    __u64 failed = is_set(rule->iif ^ query->iif) * XB_TESTS_IIF |
                   is_set((rule->mark ^ query->mark) & rule->mark_mask) * XB_TESTS_MARK;
    if (flags & (XB_TESTS_DST | XB_TESTS_SRC)) {
        failed |= is_outside(&query->dst, rule->dst, rule->dst_mask) * XB_TESTS_DST |
                  is_outside(&query->src, rule->src, rule->src_mask) * XB_TESTS_SRC;
    }
    if (failed & flags & ~query->unknown) return (flags & XB_INVERTED) != 0;
    return flags & query->unknown ? PERHAPS : !(flags & XB_INVERTED);
}

// The answer is never a class or a throw. The local table comes first wherever its rule stands, since the
// stack gets those packets in any case.
__noinline __u32 follow_rules(struct Query* query) {
    if (!query) return xb_slot(XB_IS_FOR_STACK, 0);
    const __u32 main = XB_DESTINATIONS + (query->family & 1);
    const __u32 in_main = match_words(query->family, main, query->dst.high, query->dst.low);
    if (xb_kind(in_main) == XB_IS_LOCAL || xb_kind(in_main) == XB_IS_OVERFLOW) return in_main;

    const struct XbRule* rules =
        state.rules[READ_ONCE(state.policy[query->family & 1]) & (XB_RULE_LISTS - 1)];
    const __u64 has_no_mark = 1 - is_set(query->mark | (query->unknown & XB_TESTS_MARK));
    __u64 position = 0;
#pragma nounroll
    for (__u32 step = 0; step < XB_RULES; step++) {
        const struct XbRule* rule = &rules[position & (XB_RULES - 1)];
        if (rule->action == XB_END_OF_RULES) break;
        position = rule->next[has_no_mark & 1];
        const enum Verdict verdict = matches(rule, query);
        if (verdict == NO) continue;
        __u32 answer = rule->operand;
        if (rule->action == XB_GO_TO) {
            if (verdict == PERHAPS) return xb_slot(XB_IS_FOR_STACK, 0);
            position = answer;
            continue;
        }
        if (rule->action == XB_LOOK_UP) {
            answer = answer == main ? in_main
                                    : match_words(query->family, answer, query->dst.high, query->dst.low);
            if (answer != 0 && (xb_kind(answer) != XB_IS_HOP || rule->shortest != 0))
                answer = finish_look_up(query, answer, rule->flags, rule->shortest);
        }
        if (answer == 0 || (verdict == PERHAPS && leaves_by(answer, query->egress) == NO)) continue;
        query->kernel_table = rule->kernel_table;
        return answer;
    }
    return xb_slot(XB_IS_NO_ROUTE, 0);
}
