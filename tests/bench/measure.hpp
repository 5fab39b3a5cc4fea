// The measurements. Each prints one line for each sample: "measure contender value".
#pragma once

#include <ctime>
#include <system_error>

#include "workload.hpp"

namespace xbabel::bench {

// Nanoseconds a packet: of each XDP program in test runs and, if asked, of real packets over veth.
void measure_forwarding(const Workload& workload, int rounds, bool over_veth);
// Packets a second over veth from one CPU and from two, while routes change.
void measure_scaling(int rounds);
// The time and memory that a table takes to load, and the cost of one change to it.
void measure_changes(const std::vector<net::Prefix>& table, int rounds);

inline void report(std::string_view measure, std::string_view contender, double value) {
    fmt::print("{} {} {:.3f}\n", measure, contender, value);
}

template <typename Work>
double nanoseconds_of(clockid_t clock, Work work) {
    timespec start{};
    timespec end{};
    clock_gettime(clock, &start);
    work();
    clock_gettime(clock, &end);
    return 1e9 * static_cast<double>(end.tv_sec - start.tv_sec) +
           static_cast<double>(end.tv_nsec - start.tv_nsec);
}

inline void must(long result, const std::string& doing) {
    if (result < 0) throw std::system_error(errno, std::generic_category(), "cannot " + doing);
}

}  // namespace xbabel::bench
