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
