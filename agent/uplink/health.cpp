#include "xbabel/uplink/health.hpp"

namespace xbabel::uplink {
namespace {

constexpr unsigned free_reconnects = 2;
// One flap is forgotten for each this many recovery times that the uplink stays up.
constexpr int recovery_times_to_forgive = 60;

}  // namespace

void Health::end_round(bool answered, const Settings& settings, Time now) {
    if (!answered) {
        if (++unanswered_ < settings.probe_failures) return;
        note_failure(now);
        state_ = State::failed;
        return;
    }
    unanswered_ = 0;
    if (state_ == State::failed) {
        state_ = State::recovering;
        since_ = now;
    }
    if (state_ == State::recovering && now >= returns(settings)) {
        state_ = State::up;
        since_ = now;
    } else if (state_ == State::up && flaps_ > 0 &&
               now - since_ >= recovery_times_to_forgive * settings.recovery_time) {
        --flaps_;
        since_ = now;
    }
}

void Health::lose_link(Time now) {
    note_failure(now);
    unanswered_ = 0;
    if (state_ != State::up || flaps_ > free_reconnects) state_ = State::failed;
}

void Health::note_failure(Time now) {
    if (state_ != State::up) return;
    ++failures_;
    flaps_ = std::min(flaps_ + 1, max_flaps);
    since_ = now;
}

Time Health::returns(const Settings& settings) const {
    return since_ + settings.recovery_time * (1U << (std::clamp(flaps_, 1U, max_flaps) - 1));
}

void ProbeLog::note_sent(std::uint16_t sequence, Time now) {
    sent_.push_front({sequence, now});
    if (sent_.size() > window) sent_.pop_back();
}

bool ProbeLog::note_answer(std::uint16_t sequence, unsigned patience, Time now) {
    const auto probe = std::ranges::find(sent_, sequence, &Sent::sequence);
    if (probe == sent_.end() || probe - sent_.begin() >= patience || probe->round_trip) return false;
    probe->round_trip = std::chrono::duration_cast<Duration>(now - probe->time);
    return true;
}

std::optional<double> ProbeLog::loss() const {
    const auto first = sent_.begin() + (!sent_.empty() && !sent_.front().round_trip ? 1 : 0);
    if (first == sent_.end()) return std::nullopt;
    const auto lost = std::count_if(first, sent_.end(), [](const Sent& probe) { return !probe.round_trip; });
    return static_cast<double>(lost) / static_cast<double>(sent_.end() - first);
}

std::optional<Duration> ProbeLog::round_trip() const {
    Duration sum{};
    int answers = 0;
    for (const Sent& probe : sent_) {
        sum += probe.round_trip.value_or(Duration{});
        answers += probe.round_trip ? 1 : 0;
    }
    return answers == 0 ? std::nullopt : std::optional(sum / answers);
}

}  // namespace xbabel::uplink
