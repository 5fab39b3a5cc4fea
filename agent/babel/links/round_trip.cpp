#include "links/round_trip.hpp"

namespace xbabel::babel {
namespace {

// A span of time that ran backwards wraps around, and so is too long as well.
bool is_plausible(std::uint32_t microseconds) { return Duration(microseconds) <= 3min; }

}  // namespace

std::uint32_t timestamp_of(Time time) {
    return static_cast<std::uint32_t>(std::chrono::floor<Duration>(time.time_since_epoch()).count());
}

void RoundTrip::observe(std::uint32_t sent, const std::optional<wire::Echo>& echo, std::uint16_t decay,
                        Time now) {
    const bool continuous = !last_hello_ || is_plausible(sent - last_hello_->origin);
    last_hello_ = wire::Echo{sent, timestamp_of(now)};
    if (!echo || !continuous) return;
    const std::uint32_t elapsed = timestamp_of(now) - echo->origin;
    const std::uint32_t held = sent - echo->received;
    if (!is_plausible(elapsed) || !is_plausible(held)) return;
    const Duration sample(elapsed - std::min(elapsed, held));
    smoothed_ = smoothed_ ? *smoothed_ + (sample - *smoothed_) * decay / 256 : sample;
}

Metric RoundTrip::penalty(const InterfaceSettings& settings) const {
    if (!settings.timestamps || !smoothed_ || *smoothed_ <= settings.rtt_min) return {};
    if (*smoothed_ >= settings.rtt_max) return {settings.max_rtt_penalty};
    return Metric::saturated((*smoothed_ - settings.rtt_min) * settings.max_rtt_penalty /
                             (settings.rtt_max - settings.rtt_min));
}

}  // namespace xbabel::babel
