// Rewrites a packet as its permit says, and as NAT would.
#pragma once

#include "offload/offload.h"

// What the edits add to a checksum, in ones' complement (RFC 1624).
struct ChecksumChange {
    __u32 addresses;
    __u32 ports;
};

static __always_inline __u32 fold_to_32(__u64 sum) {
    sum = (sum & 0xffffffff) + (sum >> 32);
    return sum + (sum >> 32);
}

static __always_inline __u16 changed_checksum(__u16 checksum, __u32 change) {
    __u32 sum = (__u16)~checksum + (change & 0xffff) + (change >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

static __always_inline __u64 replace_address(enum XbFamily family, __u32* address, const __u32* by) {
    __u64 sum = 0;
#pragma unroll
    for (int word = 0; word < (family == XB_IPV4 ? 1 : 4); word++) {
        sum += (__u64)~address[word] + by[word];
        address[word] = by[word];
    }
    return sum;
}

// Rewrites the addresses, the ports and the IPv4 checksum. The TCP or UDP checksum is left to the caller.
static __always_inline struct ChecksumChange translate(enum XbFamily family, void* ip,
                                                       const struct Offload* offload) {
    struct udphdr* ports = ip + header_size(family);
    const struct ChecksumChange change = {
        fold_to_32(replace_address(family, (__u32*)source_of(family, ip), offload->src) +
                   replace_address(family, (__u32*)destination_of(family, ip), offload->dst)),
        (__u16)~ports->source + offload->src_port + (__u16)~ports->dest + offload->dst_port};
    ports->source = offload->src_port;
    ports->dest = offload->dst_port;
    if (family == XB_IPV4)
        ((struct iphdr*)ip)->check = changed_checksum(((struct iphdr*)ip)->check, change.addresses);
    return change;
}
