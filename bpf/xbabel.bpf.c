// The one BPF object: its programs share the maps and the forwarding core.
#include "control.h"
#include "tc.h"
#include "xdp.h"

char program_license[] SEC("license") = "Dual MIT/GPL";
