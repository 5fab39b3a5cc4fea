// What every part of the program needs.
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "xbabel/dataplane/layout.h"

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
// Stops the compiler from reasoning about a variable.
#define OPAQUE(variable) asm volatile("" : "+r"(variable))
// Stops it from moving memory accesses across this point.
#define BARRIER() asm volatile("" ::: "memory")
// Keeps a structure in one piece. As separate values its fields would take eight bytes of the small stack
// each.
#define ON_STACK(variable) asm volatile("" : : "r"(&(variable)) : "memory")
// For what the agent may change while a packet is in flight.
#define READ_ONCE(value) (*(const volatile typeof(value)*)&(value))

// A map whose key is a __u32.
#define MAP(name, kind, entries, value_type) \
    struct {                                 \
        __uint(type, BPF_MAP_TYPE_##kind);   \
        __uint(max_entries, entries);        \
        __type(key, __u32);                  \
        __type(value, value_type);           \
    } name SEC(".maps")
// One value that the agent sizes, and maps into its own memory.
#define MEMORY(name)                       \
    struct {                               \
        __uint(type, BPF_MAP_TYPE_ARRAY);  \
        __uint(map_flags, BPF_F_MMAPABLE); \
        __uint(max_entries, 1);            \
        __uint(key_size, sizeof(__u32));   \
    } name SEC(".maps")

static __always_inline void* value_at(void* map, __u32 key) { return bpf_map_lookup_elem(map, &key); }
