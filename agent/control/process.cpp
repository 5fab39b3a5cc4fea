#include "metrics.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <chrono>
#include <ctime>
#include <filesystem>
#include <fstream>

namespace xbabel::control {
namespace {

const std::chrono::system_clock::time_point process_start = std::chrono::system_clock::now();

void report_memory(metrics::Report& report) {
    std::uint64_t mapped = 0;
    std::uint64_t resident = 0;
    if (!(std::ifstream("/proc/self/statm") >> mapped >> resident)) return;
    const auto page = static_cast<std::uint64_t>(::sysconf(_SC_PAGESIZE));
    report.gauge({"virtual_memory_bytes", "Size of the address space."}).set(mapped * page);
    report.gauge({"resident_memory_bytes", "Resident memory."}).set(resident * page);
}

void report_descriptors(metrics::Report& report) {
    std::error_code error;
    const std::filesystem::directory_iterator open("/proc/self/fd", error);
    // The listing has one of its own.
    if (!error) report.gauge({"open_fds", "Open file descriptors."}).set(std::distance(open, {}) - 1);
    if (rlimit limit{}; ::getrlimit(RLIMIT_NOFILE, &limit) == 0)
        report.gauge({"max_fds", "The limit of open file descriptors."}).set(limit.rlim_cur);
}

}  // namespace

metrics::Report report_process() {
    metrics::Report report;
    if (timespec used{}; ::clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used) == 0) {
        report.counter({"cpu_seconds", "User and system CPU time."})
            .set(static_cast<double>(used.tv_sec) + static_cast<double>(used.tv_nsec) / 1e9);
    }
    report.gauge({"start_time_seconds", "When the process started, since the Unix epoch."})
        .set(std::chrono::duration<double>(process_start.time_since_epoch()).count());
    report_memory(report);
    report_descriptors(report);
    return report;
}

}  // namespace xbabel::control
