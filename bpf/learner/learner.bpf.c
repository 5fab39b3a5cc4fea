// The learner runs at the tc egress, and never changes or drops a packet. When it sees the packet that the
// ingress program has noted, the kernel's rules have accepted that packet. If the kernel changed it only by
// NAT and the hop limit, and the connection is an ordinary established one, the flow gets a permit.
//
// It is an object of its own because it reads the kernel's structures, which needs BTF. Without it, the fast
// path still forwards what no rule concerns.
#include <linux/pkt_cls.h>

#include "learner/conntrack.h"
#include "learner/grant.h"

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, XB_PORT_SLOTS);
    __type(key, __u32);  // the interface index
    __type(value, struct XbFlowPort);
} xb_flow_ports SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, XB_LESSONS);
    __type(key, __u32);
    __type(value, __u64);
} xb_lessons SEC(".maps");

// The tuples of TCP entries that the agent must make liberal, which a BPF program cannot do.
struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 256 << 10);
} xb_to_relax SEC(".maps");

// The route that the kernel attached, if it leads straight out of this device. A packet that the fast path
// redirected has none.
static __always_inline const struct dst_entry* route_of(const struct sk_buff* packet) {
    const struct dst_entry* route = (const void*)(BPF_CORE_READ(packet, _skb_refdst) & ~1UL);
    if (!route || BPF_CORE_READ(route, dev) != BPF_CORE_READ(packet, dev)) return NULL;
    return BPF_CORE_READ(route, lwtstate) ? NULL : route;
}

static __always_inline bool read_next_hop(enum XbFamily family, const struct dst_entry* route,
                                          struct Departure* departure) {
    enum { INET = 2, INET6 = 10, UNICAST = 1, HAS_GATEWAY = 2, METRICS_FLAGS = 3, MTU_LOCK = 1 << 2 };
    struct {
        __u32 locks;
        __u32 mtu;
    } metrics = {};
    bpf_probe_read_kernel(&metrics, sizeof(metrics),
                          (const void*)(BPF_CORE_READ(route, _metrics) & ~(unsigned long)METRICS_FLAGS));
    // As in ip_dst_mtu_maybe_forward().
    const __u32 mtu = family == XB_IPV4 && metrics.mtu == 0 && metrics.locks & MTU_LOCK ? 576 : metrics.mtu;
    departure->mtu = mtu == 0 || mtu > 0xffff ? 0xffff : mtu;
    departure->flags |= XB_HAS_KERNEL_ROUTE;
    departure->next_hop_family = family == XB_IPV4 ? INET : INET6;
    copy_address(family, departure->next_hop, departure->tuple.dst);

    if (family == XB_IPV6) {
        const struct rt6_info* ipv6 = (const void*)route;
        if (!(BPF_CORE_READ(ipv6, rt6i_flags) & HAS_GATEWAY)) return true;
        return bpf_core_read(departure->next_hop, sizeof(departure->next_hop), &ipv6->rt6i_gateway) == 0;
    }
    const struct rtable* ipv4 = (const void*)route;
    const __u8 gateway_family = BPF_CORE_READ(ipv4, rt_gw_family);
    if (gateway_family != 0) {
        departure->next_hop_family = gateway_family;
        bpf_core_read(departure->next_hop, sizeof(departure->next_hop), &ipv4->rt_gw4);
    }
    return BPF_CORE_READ(ipv4, rt_type) == UNICAST;
}

// `reachable` has a bit for each blocker that both of the flow's interfaces lead to.
__noinline int is_blocked(__u32 reachable, __u32 protocol, __u32 mark) {
    const struct XbFlowState* table = flow_table();
    if (!table) return true;
    if (table->required_mark != 0) return (mark & table->required_mark) != table->required_mark;
    for (__u32 bit = 0; bit < XB_FAMILIES * XB_BLOCKERS && reachable >> bit != 0; bit++) {
        const struct XbBlocker* blocker = &table->blockers[bit];
        if ((reachable >> bit & 1) && (protocol == IPPROTO_TCP ? blocker->tcp : blocker->udp) &&
            (mark & blocker->mark_mask) == blocker->mark)
            return true;
    }
    return false;
}

static __always_inline __u32 source_difference(enum XbFamily family, const struct XbTuple* one,
                                               const struct XbTuple* other) {
    return address_difference(family, one->src, other->src) | (one->src_port ^ other->src_port);
}

static __always_inline __u32 destination_difference(enum XbFamily family, const struct XbTuple* one,
                                                    const struct XbTuple* other) {
    return address_difference(family, one->dst, other->dst) | (one->dst_port ^ other->dst_port);
}

// From the destination of one tuple to the source of another.
static __always_inline struct XbTuple reply_to(const struct XbTuple* receiver, const struct XbTuple* sender) {
    struct XbTuple reply = *receiver;
    copy_address(XB_IPV6, reply.src, receiver->dst);
    copy_address(XB_IPV6, reply.dst, sender->src);
    reply.src_port = receiver->dst_port;
    reply.dst_port = sender->src_port;
    return reply;
}

// A reply arrives as it was sent, or through a bridge that has already translated its destination back.
static __always_inline void close_reply_permit(enum XbFamily family, struct XbFlowState* table,
                                               const struct XbTuple* arriving,
                                               const struct XbTuple* leaving) {
    struct XbTuple reply = reply_to(leaving, leaving);
    close_permit(family, table, &reply);
    if (source_difference(family, arriving, leaving) == 0) return;
    reply = reply_to(leaving, arriving);
    close_permit(family, table, &reply);
}

// Whether the entry's NAT, and nothing else, turns the arriving tuple into the leaving one. `tuple` becomes
// the entry's own for this direction.
static __always_inline bool is_translated_by(enum XbFamily family, const struct Connection* connection,
                                             const struct Arrival* arrival, const struct XbTuple* leaving,
                                             struct XbTuple* tuple) {
    *tuple = *leaving;
    read_entry_tuple(connection, true, tuple);
    const struct XbTuple expected = reply_to(tuple, tuple);
    read_entry_tuple(connection, false, tuple);
    if (source_difference(family, leaving, &expected) | destination_difference(family, leaving, &expected) |
        source_difference(family, &arrival->tuple, tuple))
        return false;
    if (destination_difference(family, &arrival->tuple, tuple) == 0) return true;
    return arrival->entry != 0 && destination_difference(family, &arrival->tuple, leaving) == 0;
}

static __always_inline enum XbLesson learn_tracked(enum XbFamily family, struct XbFlowState* table,
                                                   const struct Note* note,
                                                   const struct Connection* connection,
                                                   struct Departure* departure) {
    if (!is_established(connection)) return XB_NOT_ESTABLISHED;
    struct XbTuple tuple;
    if (needs_kernel(connection->entry) ||
        !is_translated_by(family, connection, &note->arrival, &departure->tuple, &tuple))
        return XB_NEEDS_KERNEL;
    // The renewing packet must still find the entry, however short its timeout.
    const __s32 left = time_left(connection->entry, note->jiffies) >> 1;
    if (left < (__s64)table->lease) departure->lease_end = note->jiffies + left;
    departure->flags |= XB_HAS_ENTRY;
    if (table->watches_marks[family] && connection->mark.address != 0) {
        departure->flags |= XB_WATCHES_MARK;
        departure->connection_mark = connection->mark;
    }

    struct TcpTracking tcp = {.established = true, .liberal = true};
    if (tuple.protocol == IPPROTO_TCP) tcp = tcp_tracking_of(connection->entry);
    if (!tcp.established) return XB_NOT_ESTABLISHED;
    // Once the kernel has missed segments, it would take the FIN for invalid unless the entry is liberal.
    // After 2 GiB it would do the same to a RST, so the agent also makes it forget the highest
    // acknowledgment.
    struct Grant granted = {XB_WAITING};
    if (tcp.liberal) granted = grant(family, table, note, departure);
    if (!tcp.liberal || (granted.begun && tcp.checks_rst))
        bpf_ringbuf_output(&xb_to_relax, &tuple, sizeof(tuple), 0);
    return granted.lesson;
}

static __always_inline enum XbLesson learn(enum XbFamily family, const struct __sk_buff* skb,
                                           const struct sk_buff* packet, const void* ip,
                                           struct XbFlowState* table, const struct Note* note, __u32 blockers,
                                           struct Departure* departure) {
    const struct Arrival* arrival = &note->arrival;
    const struct Connection connection = connection_of(packet);
    const __u32 of_family = ((1U << XB_BLOCKERS) - 1) << family * XB_BLOCKERS;
    if (is_blocked(blockers & of_family, arrival->tuple.protocol, connection.mark.value)) return XB_BLOCKED;

    const struct dst_entry* route = route_of(packet);
    if (!route || hop_limit_of(family, ip) + 1 != note->hop_limit ||
        traffic_class_of(family, ip) != arrival->traffic_class || skb->priority != note->priority ||
        is_special(family, departure->tuple.src) || is_special(family, departure->tuple.dst) ||
        (note->wants_kernel_route && !read_next_hop(family, route, departure))) {
        return XB_NEEDS_KERNEL;
    }
    if (source_difference(family, &arrival->tuple, &departure->tuple) |
        destination_difference(family, &arrival->tuple, &departure->tuple))
        departure->flags |= XB_TRANSLATES;
    if (connection.entry) return learn_tracked(family, table, note, &connection, departure);
    if (table->needs_entry[family] || connection.state != 0 || (departure->flags & XB_TRANSLATES))
        return XB_NOT_ESTABLISHED;
    return grant(family, table, note, departure).lesson;
}

// The note may be left from an earlier packet that had the same address, so the two are compared first.
static __always_inline void read_note(enum XbFamily family, const struct __sk_buff* skb,
                                      const struct sk_buff* packet, const struct Note* note) {
    struct XbFlowState* table = flow_table();
    const __u64 link_header = skb->len - note->length;
    if (!table || (link_header != 0 && link_header != ETH_HLEN) ||
        skb->ingress_ifindex != note->arrival.ingress)
        return;
    const void* ip = (const void*)(long)skb->data;
    if (link_header != 0) ip += ETH_HLEN;
    OPAQUE(ip);
    const void* end = (const void*)(long)skb->data_end;
    if (skb->protocol != bpf_htons(family == XB_IPV4 ? ETH_P_IP : ETH_P_IPV6) ||
        ip + header_size(family) + sizeof(struct udphdr) > end || check_header(family, ip, note->length) ||
        length_of(family, ip) != note->length || protocol_of(family, ip) != note->arrival.tuple.protocol ||
        classify(family, ip, end) != note->kind) {
        return;
    }
    struct Departure departure = {
        .lease_end = note->jiffies + table->lease, .egress = skb->ifindex, .mark = skb->mark};
    read_tuple(family, ip, &departure.tuple);
    if (note->kind == BOUNDARY) {
        close_reply_permit(family, table, &note->arrival.tuple, &departure.tuple);
        return;
    }
    if (note->generation != READ_ONCE(table->generation) || !is_approved(table)) return;
    const __u32 indexes[] = {note->arrival.ingress, skb->ifindex};
    const struct XbFlowPort* ingress = bpf_map_lookup_elem(&xb_flow_ports, &indexes[0]);
    const struct XbFlowPort* egress = bpf_map_lookup_elem(&xb_flow_ports, &indexes[1]);
    if (!ingress || !egress) return;
    const __u32 lesson = learn(family, skb, packet, ip, table, note,
                               ingress->arriving_blockers & egress->leaving_blockers, &departure);
    __u64* count = bpf_map_lookup_elem(&xb_lessons, &lesson);
    if (count) ++*count;
}

// A function of its own, so that packets without a note do not pay for its stack frame.
__noinline int take_note(struct __sk_buff* skb) {
    struct Note* note = note_of_this_cpu();
    if (!note) return TC_ACT_UNSPEC;
    const struct sk_buff* packet = (const void*)note->packet;
    note->packet = 0;
    if (note->arrival.tuple.family == XB_IPV4) {
        read_note(XB_IPV4, skb, packet, note);
    } else {
        read_note(XB_IPV6, skb, packet, note);
    }
    return TC_ACT_UNSPEC;
}

SEC("tc")
int xbabel_learner(struct __sk_buff* skb) {
    const struct Note* note = note_of_this_cpu();
    __u64 packet = (__u64)skb;
    OPAQUE(packet);  // or the compiler might pass on the note's copy, which is only a number to the verifier
    return LIKELY(!note || note->packet != packet) ? TC_ACT_UNSPEC : take_note(skb);
}

// Never attached. The agent runs it to read the kernel's clock and nftables' count of commits, and to tell
// the ingress programs where in the kernel's memory they find what they need.
SEC("tc")
int xbabel_clock(struct __sk_buff* skb) {
    struct XbFlowClock* reply = (void*)(long)skb->data;
    struct XbFlowState* table = flow_table();
    if (!table || (void*)(reply + 1) > (void*)(long)skb->data_end) return TC_ACT_SHOT;
    const struct sk_buff* packet = (const void*)skb;
    const struct net* net = BPF_CORE_READ(packet, dev, nd_net.net);
    reply->jiffies = bpf_jiffies64();
    reply->can_read = net != NULL;
    table->entry_offset = bpf_core_field_offset(packet->_nfct);
    if (!net) return TC_ACT_OK;
    if (bpf_core_field_exists(net->nft.base_seq)) {
        table->commits_mask = ~0U;
        table->commits_address = (__u64)net + bpf_core_field_offset(net->nft.base_seq);
    } else if (bpf_core_field_exists(net->nft.gencursor)) {
        table->commits_mask = bpf_htonl(0xff000000);  // the first byte
        table->commits_address = (__u64)net + bpf_core_field_offset(net->nft.gencursor);
    }
    __u32 commits = 0;
    bpf_probe_read_kernel(&commits, sizeof(commits), (const void*)table->commits_address);
    reply->commits = commits & table->commits_mask;
    return TC_ACT_OK;
}

char program_license[] SEC("license") = "Dual MIT/GPL";
