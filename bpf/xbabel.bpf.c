// The forwarding programs, which share the maps and the forwarding core. For each hook the agent loads one of
// two: with flow offload, or without.
#include "control.h"
#include "hook/tc.h"
#include "hook/xdp.h"

char program_license[] SEC("license") = "Dual MIT/GPL";
