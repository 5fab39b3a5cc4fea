// Reads per-CPU counters, and names the reasons that they count.
#pragma once

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <cstdint>

#include <string_view>
#include <vector>

#include "loading/libbpf.hpp"
#include "xbabel/dataplane/layout.h"

namespace xbabel::dataplane {

template <typename T>
std::vector<T> zero_for_each_cpu() {
    return std::vector<T>(static_cast<std::size_t>(checked(libbpf_num_possible_cpus(), "count the CPUs")));
}

template <typename T>
std::vector<T> read_for_each_cpu(int map, std::uint32_t key) {
    auto values = zero_for_each_cpu<T>();
    checked(bpf_map_lookup_elem(map, &key, values.data()), "read the fast path's counters");
    return values;
}

// Empty for XB_FORWARD.
std::string_view name_of(XbReason reason);

}  // namespace xbabel::dataplane
