// A filter of xbabel's on a clsact qdisc, which is how tc programs are attached without tcx.
#pragma once

#include <bpf/libbpf.h>

#include "loading/libbpf.hpp"
#include "xbabel/dataplane/hook.hpp"

namespace xbabel::dataplane {

// Scripts delete a qdisc in order to add their own. Putting ours back at once would make them fail.
inline constexpr std::chrono::seconds classic_repair_delay{1};

struct ClassicPlace {
    ClassicPlace(std::uint32_t ifindex, std::uint32_t handle, bpf_tc_attach_point side = BPF_TC_INGRESS) {
        clear_options(hook);
        hook.ifindex = static_cast<int>(ifindex);
        hook.attach_point = side;
        clear_options(filter);
        filter.handle = handle;
        filter.priority = ClassicFilters::own_priority;
    }

    int put(int program) {
        filter.prog_fd = program;
        filter.flags = BPF_TC_F_REPLACE;
        return -bpf_tc_attach(&hook, &filter);
    }

    void remove() { bpf_tc_detach(&hook, &filter); }

    void remove_qdisc() {
        hook.attach_point = static_cast<bpf_tc_attach_point>(BPF_TC_INGRESS | BPF_TC_EGRESS);
        bpf_tc_hook_destroy(&hook);
    }

    bpf_tc_hook hook;
    bpf_tc_opts filter;
};

}  // namespace xbabel::dataplane
