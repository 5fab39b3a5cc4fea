#include "libbpf.hpp"

#include <bpf/libbpf.h>
#include <spdlog/spdlog.h>

#include <cstdarg>
#include <ctime>
#include <mutex>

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

}  // namespace xbabel::dataplane
