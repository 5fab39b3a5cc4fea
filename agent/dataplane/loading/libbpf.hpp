// Small services around libbpf that all the BPF objects need.
#pragma once

#include <bpf/bpf.h>

#include <chrono>
#include <cstring>
#include <optional>
#include <vector>

namespace xbabel::dataplane {

// BPF_TCX_INGRESS and BPF_TCX_EGRESS of Linux 6.6, which Debian 12's headers lack.
constexpr int tcx_ingress = 46;
constexpr int tcx_egress = 47;

// Returns `result` unless it is a negative errno, for which it throws std::system_error.
int checked(int result, const char* doing);

// Sends them to the debug log.
void log_libbpf_warnings();

std::uint64_t jiffies_in(std::chrono::milliseconds time);

// libbpf wants the padding of its options zeroed too.
template <typename Options>
void clear_options(Options& options) {
    std::memset(&options, 0, sizeof(options));
    options.sz = sizeof(options);
}

// Runs a program once, with `data` in place of a packet, and returns what it made of it.
template <typename Data>
Data run_with(int program, Data data) {
    bpf_test_run_opts run;
    clear_options(run);
    run.data_in = run.data_out = &data;
    run.data_size_in = run.data_size_out = sizeof(data);
    int result = 0;
    do {
        result = bpf_prog_test_run_opts(program, &run);
    } while (result == -EINTR);
    checked(result, "run a BPF control program");
    return data;
}

template <typename Info>
Info object_info(int fd) {
    Info info;
    std::memset(&info, 0, sizeof(info));
    std::uint32_t size = sizeof(info);
    bpf_obj_get_info_by_fd(fd, &info, &size);
    return info;
}

inline std::uint32_t id_of_program(int program) { return object_info<bpf_prog_info>(program).id; }
// In the order in which they run. Nothing on a kernel without tcx.
std::optional<std::vector<std::uint32_t>> tcx_programs(std::uint32_t ifindex, int attach_type);

}  // namespace xbabel::dataplane
