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
MEMORY(xb_index);

// This map and the next are keyed by the device's slot.
MAP(xb_devices, DEVMAP, XB_DEVICE_SLOTS, __u32);
MAP(xb_device_counts, PERCPU_ARRAY, XB_DEVICE_SLOTS, struct XbDeviceCounters);
MAP(xb_reasons, PERCPU_ARRAY, XB_OUTCOMES, __u64);

// The pool's size less a node's alignment. Masking an offset with it proves the access to the verifier
// without a branch.
const volatile __u64 index_mask;

struct XbState state;
