#include "xbabel/loop/turn.hpp"

#include <spdlog/spdlog.h>

#include <utility>

#include "xbabel/net/log_limit.hpp"

namespace xbabel::loop {
namespace {

constexpr std::chrono::milliseconds long_turn{250};

struct TurnRecord {
    using Seconds = std::chrono::duration<double>;

    void advance(std::chrono::steady_clock::time_point now) {
        const auto current = std::chrono::floor<std::chrono::minutes>(now.time_since_epoch());
        if (current == minute) return;
        of_last_minute = current == minute + std::chrono::minutes(1) ? of_this_minute : Seconds();
        of_this_minute = {};
        minute = current;
    }

    Step* innermost = nullptr;
    std::pair<Seconds, const char*> longest_step;  // of this turn
    std::chrono::minutes minute{};
    Seconds of_this_minute{};
    Seconds of_last_minute{};
    net::LogLimit lines{6};
};

TurnRecord& turn_record() {
    thread_local TurnRecord record;
    return record;
}

}  // namespace

Step::Step(const char* what) : what_(what), outer_(std::exchange(turn_record().innermost, this)) {}

Step::~Step() {
    TurnRecord& record = turn_record();
    const Clock::time_point now = Clock::now();
    const TurnRecord::Seconds time = now - began_;
    record.innermost = outer_;
    if (time - in_inner_steps_ >= record.longest_step.first)
        record.longest_step = {time - in_inner_steps_, what_};
    if (outer_ != nullptr) {
        outer_->in_inner_steps_ += now - began_;
        return;
    }
    record.advance(now);
    record.of_this_minute = std::max(record.of_this_minute, time);
    const auto [most, what] = std::exchange(record.longest_step, {});
    if (time >= long_turn && record.lines.allows(what))
        spdlog::info("Babel had to wait {:.2f} s, of which {:.2f} s for {}", time.count(), most.count(),
                     what);
}

std::chrono::duration<double> longest_turn() {
    TurnRecord& record = turn_record();
    record.advance(std::chrono::steady_clock::now());
    return std::max(record.of_this_minute, record.of_last_minute);
}

}  // namespace xbabel::loop
