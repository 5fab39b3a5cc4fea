#include "loading/libbpf.hpp"

#include <bpf/libbpf.h>
#include <spdlog/spdlog.h>

#include <cstdarg>
#include <ctime>
#include <mutex>
#include <system_error>

namespace xbabel::dataplane {
namespace {

int log_libbpf(libbpf_print_level level, const char* format, va_list arguments) {
    char* text = nullptr;
    if (level != LIBBPF_WARN || vasprintf(&text, format, arguments) < 0) return 0;
    const std::unique_ptr<char, decltype(&std::free)> owner(text, std::free);
    const std::string_view message(text);
    spdlog::debug("{}", message.substr(0, message.find_last_not_of('\n') + 1));
    return 0;
}

}  // namespace

void log_libbpf_warnings() {
    static std::once_flag once;
    std::call_once(once, libbpf_set_print, log_libbpf);
}

// The coarse clock advances by jiffies.
std::uint64_t jiffies_in(std::chrono::milliseconds time) {
    timespec resolution{};
    checked(clock_getres(CLOCK_MONOTONIC_COARSE, &resolution) < 0 ? -errno : 0, "read the kernel's tick");
    return static_cast<std::uint64_t>(time / std::chrono::nanoseconds(resolution.tv_nsec));
}

int checked(int result, const char* doing) {
    if (result >= 0) return result;
    std::string what = std::string("cannot ") + doing;
    // Without CAP_PERFMON, the verifier refuses the program with any of the last three.
    if (result == -EPERM || result == -EACCES || result == -EFAULT || result == -E2BIG) {
        what +=
            " (the fast path needs Linux 6.1, CAP_BPF, CAP_NET_ADMIN, CAP_PERFMON and the bpf system call; "
            "log level debug shows details)";
    }
    throw std::system_error(-result, std::generic_category(), what);
}

std::optional<std::vector<std::uint32_t>> tcx_programs(std::uint32_t ifindex, int attach_type) {
    std::vector<std::uint32_t> ids(64);  // the kernel's limit
    auto count = static_cast<std::uint32_t>(ids.size());
    if (bpf_prog_query(static_cast<int>(ifindex), static_cast<bpf_attach_type>(attach_type), 0, nullptr,
                       ids.data(), &count) != 0) {
        return std::nullopt;
    }
    ids.resize(count);
    return ids;
}

}  // namespace xbabel::dataplane
