// The programs that xbabel is measured against, and those that feed and check a measurement.
#include <linux/bpf.h>
#include <linux/pkt_cls.h>

#include "harness.h"
#include "packet/headers.h"

enum { AF_INET = 2, AF_INET6 = 10, FIRST_HOP_LIMIT = 64 };

struct BenchState bench;

// Its programs, and the one that calls them, must be "xdp.frags" because xbabel's is.
struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} contender SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_DEVMAP);
    __uint(max_entries, 64);
    __type(key, __u32);
    __type(value, __u32);
} egresses SEC(".maps");

// Every packet of the benchmark is at least this long.
struct Frame {
    struct ethhdr ethernet;
    union {
        struct iphdr ipv4;
        struct ipv6hdr ipv6;
    };
} __attribute__((packed));

#define FRAME_OF(context)                                                      \
    ({                                                                         \
        struct Frame* start = (void*)(long)(context)->data;                    \
        (void*)(start + 1) <= (void*)(long)(context)->data_end ? start : NULL; \
    })

static __always_inline void* ip_of(struct Frame* frame) { return &frame->ethernet + 1; }

static __always_inline enum XbFamily family_of(const struct Frame* frame) {
    return frame->ethernet.h_proto == bpf_htons(ETH_P_IP) ? XB_IPV4 : XB_IPV6;
}

static __always_inline void count_if_forwarded(struct Frame* frame) {
    const __u32* macs = (void*)frame;
    if (hop_limit_of(family_of(frame), ip_of(frame)) == FIRST_HOP_LIMIT - 1 &&
        macs[0] == *(const __u32*)bench.gateway_mac && macs[2] == *(const __u32*)&bench.egress_mac[2]) {
        bench.forwarded++;
    }
}

static __always_inline void send_on(struct Frame* frame, const __u8* to, const __u8* from) {
    lower_hop_limit(family_of(frame), ip_of(frame));
    __builtin_memcpy(frame->ethernet.h_dest, __builtin_assume_aligned(to, 2), ETH_ALEN);
    __builtin_memcpy(frame->ethernet.h_source, __builtin_assume_aligned(from, 2), ETH_ALEN);
}

// The baseline: asks the kernel's FIB, as xdp-forward does. Gives the egress, or zero.
static __always_inline __u32 forward_by_fib(void* context, struct Frame* frame, __u32 ingress) {
    if (!frame || hop_limit_of(family_of(frame), ip_of(frame)) <= 1) return 0;
    struct bpf_fib_lookup query = {.ifindex = ingress};
    if (family_of(frame) == XB_IPV4) {
        const struct iphdr* ip = ip_of(frame);
        query.family = AF_INET;
        query.tos = ip->tos;
        query.l4_protocol = ip->protocol;
        query.tot_len = bpf_ntohs(ip->tot_len);
        query.ipv4_src = ip->saddr;
        query.ipv4_dst = ip->daddr;
    } else {
        const struct ipv6hdr* ip = ip_of(frame);
        query.family = AF_INET6;
        query.flowinfo = *(const __be32*)ip & bpf_htonl(0x0fffffff);
        query.l4_protocol = ip->nexthdr;
        query.tot_len = bpf_ntohs(ip->payload_len);
        *(struct in6_addr*)query.ipv6_src = ip->saddr;
        *(struct in6_addr*)query.ipv6_dst = ip->daddr;
    }
    if (bpf_fib_lookup(context, &query, sizeof(query), 0) != BPF_FIB_LKUP_RET_SUCCESS) return 0;
    send_on(frame, query.dmac, query.smac);
    return query.ifindex;
}

// The limit: the same edit, with nothing looked up and nothing checked.
static __always_inline __u32 forward_blindly(struct Frame* frame) {
    if (!frame) return 0;
    send_on(frame, bench.gateway_mac, bench.egress_mac);
    return bench.egress;
}

SEC("xdp.frags")
int baseline_xdp(struct xdp_md* context) {
    const __u32 egress = forward_by_fib(context, FRAME_OF(context), context->ingress_ifindex);
    return egress ? (int)bpf_redirect_map(&egresses, egress, 0) : XDP_DROP;
}

SEC("tc")
int baseline_tc(struct __sk_buff* skb) {
    const __u32 egress = forward_by_fib(skb, FRAME_OF(skb), skb->ifindex);
    return egress ? (int)bpf_redirect(egress, 0) : TC_ACT_SHOT;
}

SEC("xdp.frags")
int limit_xdp(struct xdp_md* context) {
    return (int)bpf_redirect_map(&egresses, forward_blindly(FRAME_OF(context)), 0);
}

SEC("tc")
int limit_tc(struct __sk_buff* skb) { return (int)bpf_redirect(forward_blindly(FRAME_OF(skb)), 0); }

SEC("xdp.frags")
int drop_xdp(void) { return XDP_DROP; }

SEC("tc")
int drop_tc(void) { return TC_ACT_SHOT; }

SEC("xdp")
int sink_xdp(struct xdp_md* context) {
    struct Frame* frame = FRAME_OF(context);
    if (frame) count_if_forwarded(frame);
    return XDP_DROP;
}

SEC("tc")
int sink_tc(struct __sk_buff* skb) {
    struct Frame* frame = FRAME_OF(skb);
    if (frame) count_if_forwarded(frame);
    return TC_ACT_SHOT;
}

// A repeated test run feeds each result back in. This checks it, makes the next packet of it, and passes that
// to the contender.
SEC("xdp.frags")
int feed_xdp(struct xdp_md* context) {
    struct Frame* frame = FRAME_OF(context);
    if (!frame) return XDP_ABORTED;
    count_if_forwarded(frame);
    __builtin_memcpy(__builtin_assume_aligned(frame, 4), __builtin_assume_aligned(bench.ingress_mac, 4),
                     ETH_ALEN);
    const __u64* addresses = (void*)&bench.addresses[bench.next & (BENCH_ADDRESS_BYTES - 1)];
    if (family_of(frame) == XB_IPV4) {
        __u32* words = ip_of(frame);
        const __u64 both = addresses[0];
        const __u32 limit_and_protocol = bpf_htonl(FIRST_HOP_LIMIT << 24 | IPPROTO_UDP << 16);
        __u64 sum = (both >> 32) + (__u32)both + words[0] + words[1] + limit_and_protocol;
        sum = (sum & 0xffff) + (sum >> 16);
        sum = (sum & 0xffff) + (sum >> 16);
        sum += sum >> 16;
        words[2] = limit_and_protocol | ((~sum & 0xffff) * 0x10001 & bpf_htonl(0xffff));
        *(__u64*)&words[3] = both;
        bench.next = (bench.next + sizeof(both)) & (bench.end - 1);
    } else {
        frame->ipv6.hop_limit = FIRST_HOP_LIMIT;
        __u64* words = ip_of(frame);
        for (int i = 0; i < 4; i++) words[1 + i] = addresses[i];
        bench.next = (bench.next + 2 * sizeof(struct in6_addr)) & (bench.end - 1);
    }
    bpf_tail_call_static(context, &contender, 0);
    return XDP_ABORTED;
}

char program_license[] SEC("license") = "Dual MIT/GPL";
