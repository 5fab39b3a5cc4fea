// The learner runs at the tc egress, and never changes or drops a packet. When it sees the packet that the
// ingress program has noted, the kernel's rules have accepted that packet. If the kernel changed it only by
// NAT and the hop limit, and the connection is an ordinary established one, the flow gets a permit.
//
// It is an object of its own because it reads the kernel's structures, which needs BTF. Without it, the fast
// path still forwards what no rule concerns.
#include <linux/pkt_cls.h>

#include "learner/conntrack.h"
#include "learner/grant.h"
#include "learner/route.h"

MAP(xb_flow_devices, HASH, XB_DEVICE_SLOTS, struct XbFlowDevice);  // by the interface index
MAP(xb_results, PERCPU_ARRAY, XB_RESULTS, __u64);

// The tuples of TCP entries that the agent must sign, which a BPF program cannot do.
struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 256 << 10);
} xb_to_sign SEC(".maps");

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
    close_flow(family, table, &reply);
    if (source_difference(family, arriving, leaving) == 0) return;
    reply = reply_to(leaving, arriving);
    close_flow(family, table, &reply);
}

// Whether the entry's NAT, and nothing else, turns the arriving tuple into the leaving one.
static __always_inline bool is_translated_by(enum XbFamily family, const struct Connection* connection,
                                             const struct Arrival* arrival, const struct XbTuple* leaving) {
    struct XbTuple tuple = *leaving;
    read_entry_tuple(connection, true, &tuple);
    const struct XbTuple expected = reply_to(&tuple, &tuple);
    read_entry_tuple(connection, false, &tuple);
    if (source_difference(family, leaving, &expected) | destination_difference(family, leaving, &expected) |
        source_difference(family, &arrival->tuple, &tuple))
        return false;
    if (destination_difference(family, &arrival->tuple, &tuple) == 0) return true;
    return arrival->entry != 0 && destination_difference(family, &arrival->tuple, leaving) == 0;
}

static __always_inline enum XbResult judge_entry(enum XbFamily family, const struct XbFlowState* table,
                                                 const struct Note* note, const struct Connection* connection,
                                                 __u32 refused_status, struct Departure* departure) {
    const struct nf_conn* entry = connection->entry;
    if (!is_established(connection)) return XB_NOT_ESTABLISHED;
    // The entry must outlast the lease, and the time that the agent takes to notice a pause.
    const __s64 spare = time_left(entry, note->jiffies) - 2 * (__s64)table->lease;
    if (spare <= 0 || needs_kernel(entry, refused_status) ||
        !is_translated_by(family, connection, &note->arrival, &departure->tuple))
        return XB_NEEDS_KERNEL;
    if (spare < (__s64)table->lease) departure->lease_end = note->jiffies + spare;
    if (table->watches_marks[family] && connection->mark.address != 0) {
        departure->flags |= XB_WATCHES_MARK;
        departure->connection_mark = connection->mark;
    }
    return departure->tuple.protocol != IPPROTO_TCP ||
                   BPF_CORE_READ(entry, proto.tcp.state) == TCP_CONNTRACK_ESTABLISHED
               ? XB_GRANTED
               : XB_NOT_ESTABLISHED;
}

// Whether the packet earns its flow a permit. XB_RESULTS stands for a packet of which nothing can be learnt.
static __always_inline enum XbResult judge(enum XbFamily family, const struct __sk_buff* skb,
                                           const struct sk_buff* packet, const void* ip,
                                           struct XbFlowState* table, const struct Note* note,
                                           const struct Connection* connection, struct Departure* departure) {
    const struct Arrival* arrival = &note->arrival;
    if (note->generation != READ_ONCE(table->generation) || !is_approved(table)) return XB_RESULTS;
    const struct XbFlowDevice* ingress = bpf_map_lookup_elem(&xb_flow_devices, &arrival->ingress);
    const struct XbFlowDevice* egress = bpf_map_lookup_elem(&xb_flow_devices, &departure->egress);
    if (!ingress || !egress) return XB_RESULTS;
    const __u32 of_family = ((1U << XB_BLOCKERS) - 1) << family * XB_BLOCKERS;
    if (is_blocked(ingress->arriving_blockers & egress->leaving_blockers & of_family, arrival->tuple.protocol,
                   connection->mark.value))
        return XB_BLOCKED;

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
    if (connection->entry)
        return judge_entry(family, table, note, connection, egress->refused_status, departure);
    return table->needs_entry[family] || connection->state != 0 || (departure->flags & XB_TRANSLATES)
               ? XB_NOT_ESTABLISHED
               : XB_GRANTED;
}

// The agent signs a TCP entry before its first permit. Signing also makes the kernel forget the highest
// acknowledgment, by which it judges a RST. A segment that fits its window brings that back, so it is asked
// for again then.
static __always_inline enum XbResult learn(enum XbFamily family, const struct __sk_buff* skb,
                                           const struct sk_buff* packet, const void* ip, const void* end,
                                           struct XbFlowState* table, const struct Note* note,
                                           struct Departure* departure) {
    const struct Connection connection = connection_of(packet);
    if (connection.entry) departure->flags |= XB_HAS_ENTRY;
    enum XbResult result = judge(family, skb, packet, ip, table, note, &connection, departure);
    const bool is_earned = result == XB_GRANTED;
    const bool has_tcp_entry = connection.entry && departure->tuple.protocol == IPPROTO_TCP;
    const bool needs_signing = has_tcp_entry && !is_signed(connection.entry);
    if (!is_earned && (!has_tcp_entry || needs_signing)) return result;
    // The segments are followed from now, or a connection that stalls before it is signed would never be
    // judged.
    const struct Grant granted = grant(family, table, note, departure, is_earned, needs_signing);
    if (is_earned) result = granted.result;
    if (!has_tcp_entry || !granted.segments) return result;
    if (granted.is_new) follow_segment(family, PLAIN, ip, end, false, granted.segments);
    granted.segments->flags &= ~XB_UNCONFIRMED;
    if (!needs_signing) {
        if (result != XB_GRANTED || !(granted.segments->flags & XB_MOVED) || !checks_resets(connection.entry))
            return result;
        granted.segments->flags &= ~XB_MOVED;
    }
    struct XbTuple reply = reply_to(&departure->tuple, &departure->tuple);
    bpf_ringbuf_output(&xb_to_sign, &reply, sizeof(reply), 0);
    return result;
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
    const __u32 result = learn(family, skb, packet, ip, end, table, note, &departure);
    __u64* count = bpf_map_lookup_elem(&xb_results, &result);
    if (count) ++*count;
}

// A function of its own, so that packets without a note do not pay for its stack frame.
__noinline int take_note(struct __sk_buff* skb) {
    struct Note* note = note_of_this_cpu();
    if (!note) return TC_ACT_UNSPEC;
    const struct sk_buff* packet = (const void*)note->packet;
    note->packet = 0;
    if (note->only_if_signed && !is_signed(entry_in(BPF_CORE_READ(packet, _nfct)))) return TC_ACT_UNSPEC;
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
