// The maps. The agent sets the sizes that are missing here before it loads the program.
#pragma once

#include "common.h"

#define TRIE(name, key_type)                  \
    struct {                                  \
        __uint(type, BPF_MAP_TYPE_LPM_TRIE);  \
        __uint(map_flags, BPF_F_NO_PREALLOC); \
        __type(key, struct key_type);         \
        __type(value, struct XbAnswer);       \
    } name SEC(".maps")

TRIE(xb_dst4, XbDestinationKey4);
TRIE(xb_dst6, XbDestinationKey6);
TRIE(xb_src4, XbSourceKey4);
TRIE(xb_src6, XbSourceKey6);

// One value holds the whole pool, so that a step through the index costs no map look-up.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1);
    __uint(key_size, sizeof(__u32));
} xb_index SEC(".maps");

// This map and the next are keyed by the device's slot.
struct {
    __uint(type, BPF_MAP_TYPE_DEVMAP);
    __uint(max_entries, XB_DEVICE_SLOTS);
    __type(key, __u32);
    __type(value, __u32);
} xb_devices SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, XB_DEVICE_SLOTS);
    __type(key, __u32);
    __type(value, struct XbDeviceCounters);
} xb_device_counts SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, XB_OUTCOMES);
    __type(key, __u32);
    __type(value, __u64);
} xb_reasons SEC(".maps");

// The pool's size less a node's alignment. Masking an offset with it proves the access to the verifier
// without a branch.
const volatile __u64 index_mask;

struct XbState state;
