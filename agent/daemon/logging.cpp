#include "logging.hpp"

#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/stat.h>
#include <unistd.h>

#include "xbabel/daemon/daemon.hpp"

namespace xbabel::daemon {
namespace {

// The variable is inherited by programs whose output goes elsewhere, so it names the stream: systemd.exec(5).
bool logs_to_journal() {
    const char* stream = std::getenv("JOURNAL_STREAM");
    struct stat status {};
    return stream != nullptr && ::fstat(STDERR_FILENO, &status) == 0 &&
           fmt::format("{}:{}", status.st_dev, status.st_ino) == stream;
}

class PriorityMark final : public spdlog::custom_flag_formatter {
public:
    void format(const spdlog::details::log_msg& message, const std::tm& /*time*/,
                spdlog::memory_buf_t& line) override {
        // The priorities of syslog, as sd-daemon(3) writes them.
        constexpr std::array by_level{"<7>", "<7>", "<6>", "<4>", "<3>", "<2>"};
        line.append(std::string_view(by_level.at(message.level)));
    }

    std::unique_ptr<custom_flag_formatter> clone() const override { return std::make_unique<PriorityMark>(); }
};

}  // namespace

const char* error_mark() { return logs_to_journal() ? "<3>" : ""; }

void set_up_logging(const config::Config& config) {
    if (spdlog::get("xbabel") == nullptr) spdlog::set_default_logger(spdlog::stderr_color_mt("xbabel"));
    auto formatter = std::make_unique<spdlog::pattern_formatter>();
    // The journal has its own clock.
    formatter->add_flag<PriorityMark>('*').set_pattern(logs_to_journal() ? "%*%l: %v"
                                                                         : "%Y-%m-%d %T.%e %^%l%$: %v");
    spdlog::set_formatter(std::move(formatter));
    spdlog::set_level(spdlog::level::from_str(config.log_level));
}

}  // namespace xbabel::daemon
