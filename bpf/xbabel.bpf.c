// The forwarding programs, which share the maps and the forwarding core. For each hook the agent loads one of
// two: with flow offload, or without.
#include "control.h"
#include "hook/tc_offload.h"
#include "hook/xdp_offload.h"

char program_license[] SEC("license") = "Dual MIT/GPL";
