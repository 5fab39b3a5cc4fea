#include "logging.hpp"

#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/base_sink.h>
#include <spdlog/spdlog.h>
#include <sys/stat.h>
#include <unistd.h>

#include <mutex>

#include "xbabel/daemon/daemon.hpp"
#include "xbabel/loop/worker.hpp"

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

// Never destroyed, as its thread may be waiting for a reader when the process ends.
class LineWriter {
public:
    static LineWriter& get() {
        static auto* const writer = new LineWriter();
        return *writer;
    }

    void add(std::string line) {
        if (!worker_.post([this, line = std::move(line)] { write(line); })) drop(EAGAIN);
    }
    void finish() { worker_.wait_for(std::chrono::seconds(1)); }

    std::uint64_t dropped() const { return dropped_; }
    int error() const { return error_; }

private:
    void drop(int error) {
        error_ = error;
        ++dropped_;
    }

    void write(std::string_view line) {
        while (!line.empty()) {
            const ssize_t written = ::write(STDERR_FILENO, line.data(), line.size());
            if (written < 0) return drop(errno);
            line.remove_prefix(static_cast<std::size_t>(written));
        }
        if (error_.exchange(0) == 0) return;
        const std::uint64_t dropped = dropped_;
        spdlog::warn("{} lines of the log were dropped", dropped - std::exchange(told_of_, dropped));
    }

    std::atomic<int> error_ = 0;  // of the last line
    std::atomic<std::uint64_t> dropped_ = 0;
    std::uint64_t told_of_ = 0;
    loop::Worker worker_{"xbabel-log"};
};

class LineSink final : public spdlog::sinks::base_sink<std::mutex> {
    void sink_it_(const spdlog::details::log_msg& message) override {
        spdlog::memory_buf_t formatted;
        formatter_->format(message, formatted);
        std::string line(formatted.begin(), formatted.end());
        if (is_terminal_ && message.level >= spdlog::level::warn) {
            line.insert(message.color_range_end, "\033[m");
            line.insert(message.color_range_start,
                        message.level == spdlog::level::warn ? "\033[1;33m" : "\033[1;31m");
        }
        writer_.add(std::move(line));
    }
    void flush_() override {}

    LineWriter& writer_ = LineWriter::get();
    bool is_terminal_ = ::isatty(STDERR_FILENO) != 0 && spdlog::details::os::is_color_terminal();
};

}  // namespace

const char* error_mark() { return logs_to_journal() ? "<3>" : ""; }

Log::Log(const config::Config& config) {
    spdlog::set_default_logger(std::make_shared<spdlog::logger>("xbabel", std::make_shared<LineSink>()));
    auto formatter = std::make_unique<spdlog::pattern_formatter>();
    // The journal has its own clock.
    formatter->add_flag<PriorityMark>('*').set_pattern(logs_to_journal() ? "%*%l: %v"
                                                                         : "%Y-%m-%d %T.%e %^%l%$: %v");
    spdlog::set_formatter(std::move(formatter));
    set_level(config);
}

Log::~Log() { LineWriter::get().finish(); }

void Log::set_level(const config::Config& config) {
    spdlog::set_level(spdlog::level::from_str(config.log_level));
}

std::uint64_t Log::dropped_lines() { return LineWriter::get().dropped(); }

std::string Log::problem() {
    const int error = LineWriter::get().error();
    if (error == 0) return "";
    return "lines of the log are being dropped: " + (error == EAGAIN
                                                         ? "whatever reads standard error does not keep up"
                                                         : std::generic_category().message(error));
}

}  // namespace xbabel::daemon
