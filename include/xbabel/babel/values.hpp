// The small value types that carry the protocol's arithmetic.
#pragma once

#include <algorithm>
#include <cstdint>

#include "xbabel/babel/settings.hpp"

namespace xbabel::babel {

using namespace std::chrono_literals;

inline constexpr Time never = Time::max();
inline constexpr Time long_ago{};

// RFC 8966 §3.2.1: arithmetic modulo 2^16.
struct Seqno {
    std::uint16_t value = 0;

    Seqno operator+(int step) const { return {static_cast<std::uint16_t>(value + step)}; }
    int operator-(Seqno other) const { return static_cast<std::int16_t>(value - other.value); }
    bool is_newer_than(Seqno other) const { return *this - other > 0; }
    bool is_at_least(Seqno other) const { return *this - other >= 0; }

    friend bool operator==(Seqno, Seqno) = default;
};

// A metric or a cost. Sums saturate at infinity.
struct Metric {
    std::uint16_t value = 0;

    static constexpr Metric saturated(std::uint64_t sum) {
        return {static_cast<std::uint16_t>(std::min<std::uint64_t>(sum, 0xffff))};
    }
    bool is_infinite() const { return value == 0xffff; }
    bool is_finite() const { return !is_infinite(); }
    Metric operator+(Metric other) const { return saturated(value + other.value); }

    friend auto operator<=>(Metric, Metric) = default;
};

inline constexpr Metric infinity{0xffff};

struct Distance {
    Seqno seqno;
    Metric metric;

    // RFC 8966 §3.5.1.
    bool is_better_than(Distance other) const {
        return seqno.is_newer_than(other.seqno) || (seqno == other.seqno && metric < other.metric);
    }

    friend bool operator==(Distance, Distance) = default;
};

// RFC 8966 §4.1.2: the wire's unit of time.
using Interval = std::chrono::duration<std::uint16_t, std::centi>;

// Rounded up, since an interval is a promise. The two extreme values have meanings of their own.
inline Interval to_interval(Duration duration) {
    const auto count = std::chrono::ceil<std::chrono::duration<std::int64_t, std::centi>>(duration).count();
    return Interval(std::clamp<std::int64_t>(count, 1, 0xfffe));
}

// RFC 8966 appendix B: how long an IHU or an update stays valid.
inline Duration validity_of(Duration interval) { return interval * 7 / 2; }

// A time in four bytes, for the large tables. It must lie within 24 days of the time that it is read at.
// It is packed, so that it leaves no padding in their rows.
class [[gnu::packed]] Stamp {
public:
    Stamp() = default;
    explicit Stamp(Time time) : milliseconds_(static_cast<std::uint32_t>(floor(time).count())) {}

    Time at(Time now) const {
        const auto ahead = static_cast<std::int32_t>(milliseconds_ - Stamp(now).milliseconds_);
        return Time(floor(now) + std::chrono::milliseconds(ahead));
    }
    bool has_passed(Time now) const { return at(now) <= now; }

private:
    static std::chrono::milliseconds floor(Time time) {
        return std::chrono::floor<std::chrono::milliseconds>(time.time_since_epoch());
    }

    std::uint32_t milliseconds_ = 0;
};

}  // namespace xbabel::babel
