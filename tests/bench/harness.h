// What the benchmark's BPF programs and its driver share.
#pragma once

#include <linux/types.h>

enum { BENCH_ADDRESS_BYTES = 8 << 20 };

struct BenchState {
    __u64 next;       // offset in `addresses`
    __u64 end;        // of the used part of `addresses`, a power of two
    __u64 forwarded;  // packets seen with the right hop limit and MACs
    __u32 egress;
    __u8 ingress_mac[6];
    __u8 egress_mac[6];
    __u8 gateway_mac[6];  // the gateways' differ in the last byte alone
    __u8 padding[18];
    __u8 addresses[BENCH_ADDRESS_BYTES + 32];  // a source, then a destination, for each packet
};
