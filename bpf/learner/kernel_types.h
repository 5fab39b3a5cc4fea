// The fields of the kernel's own structures that the learner reads. libbpf finds their offsets in the running
// kernel's BTF, so only the names matter here.
#pragma once

#include "common.h"

#include <bpf/bpf_core_read.h>

// NOLINTBEGIN(readability-identifier-naming): the names are the kernel's.
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct netns_nftables {
    unsigned int base_seq;  // not in older kernels
    __u8 gencursor;
};
struct net {
    struct netns_nftables nft;
};
typedef struct {
    struct net* net;
} possible_net_t;
struct net_device {
    possible_net_t nd_net;
};
struct sk_buff {
    struct net_device* dev;
    unsigned long _skb_refdst;
    unsigned long _nfct;
};

struct dst_entry {
    struct net_device* dev;
    unsigned long _metrics;
    void* lwtstate;
};
struct rtable {
    __u16 rt_type;
    __u8 rt_gw_family;
    __be32 rt_gw4;  // in a union with the IPv6 gateway
};
struct in6_addr___kernel {
    __u32 unused;
};
struct rt6_info {
    struct in6_addr___kernel rt6i_gateway;
    __u32 rt6i_flags;
};

union nf_inet_addr {
    __u32 all[4];
};
union nf_conntrack_man_proto {
    __be16 all;
};
struct nf_conntrack_man {
    union nf_inet_addr u3;
    union nf_conntrack_man_proto u;
};
struct nf_conntrack_tuple {
    struct nf_conntrack_man src;
    struct {
        union nf_inet_addr u3;
        union {
            __be16 all;
        } u;
    } dst;
};
struct nf_conntrack_tuple_hash {
    struct nf_conntrack_tuple tuple;
};
struct nf_conntrack_zone {
    __u16 id;
};
struct ip_ct_tcp_state {
    __u8 flags;
};
struct ip_ct_tcp {
    struct ip_ct_tcp_state seen[2];
    __u8 state;
};
union nf_conntrack_proto {
    struct ip_ct_tcp tcp;
};
struct nf_ct_ext {
    __u8 offset[1];
};
struct nf_conn {
    __u32 timeout;
    struct nf_conntrack_zone zone;
    struct nf_conntrack_tuple_hash tuplehash[2];
    unsigned long status;
    __u32 mark;
    struct nf_ct_ext* ext;
    union nf_conntrack_proto proto;
};

#pragma clang attribute pop

enum nf_ct_ext_id { NF_CT_EXT_HELPER, NF_CT_EXT_SEQADJ, NF_CT_EXT_TIMEOUT, NF_CT_EXT_SYNPROXY };
// NOLINTEND(readability-identifier-naming)
