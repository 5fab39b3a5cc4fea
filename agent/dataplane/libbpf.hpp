// Small services around libbpf that all the BPF objects need.
#pragma once

#include <bpf/bpf.h>

#include <chrono>
#include <cstring>

#include "failure.hpp"

namespace xbabel::dataplane {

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

}  // namespace xbabel::dataplane
