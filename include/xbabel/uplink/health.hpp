// Judges one family of one uplink by its probes. A round sends one probe to each target, and it counts as
// answered if any answer arrives before the next round begins.
#pragma once

#include <deque>
#include <optional>

#include "xbabel/uplink/settings.hpp"

namespace xbabel::uplink {

// From best to worst. Health never says `down`, which is the lack of a carrier or of a default route.
enum class State : std::uint8_t { up, recovering, failed, down };

constexpr const char* name_of(State state) {
    return std::array{"up", "recovering", "failed", "down"}.at(static_cast<std::size_t>(state));
}

class Health {
public:
    // The wait doubles with each flap after the first, up to this many.
    static constexpr unsigned max_flaps = 7;

    Health() = default;
    Health(State state, unsigned flaps, Time now) : state_(state), flaps_(flaps), since_(now) {}

    void end_round(bool answered, const Settings& settings, Time now);
    // A reconnect or two cost nothing. A link that keeps dropping has to recover as if its probes had failed.
    void lose_link(Time now);

    State state() const { return state_; }
    unsigned flaps() const { return flaps_; }
    std::uint64_t failures() const { return failures_; }
    // When a recovering uplink is up again, if it goes on answering.
    Time returns(const Settings& settings) const;

private:
    void note_failure(Time now);

    State state_ = State::up;
    unsigned flaps_ = 0;
    Time since_;
    unsigned unanswered_ = 0;  // rounds in a row
    std::uint64_t failures_ = 0;
};

// The latest probes to one target.
class ProbeLog {
public:
    static constexpr std::size_t window = 20;

    void note_sent(std::uint16_t sequence, Time now);
    // False for a duplicate, and for an answer to anything but the last `patience` probes.
    bool note_answer(std::uint16_t sequence, unsigned patience, Time now);

    // The share that is unanswered. The newest probe counts only once it is answered.
    std::optional<double> loss() const;
    // The mean of the answered ones.
    std::optional<Duration> round_trip() const;

private:
    struct Sent {
        std::uint16_t sequence = 0;
        Time time;
        std::optional<Duration> round_trip;
    };

    std::deque<Sent> sent_;  // the newest first
};

}  // namespace xbabel::uplink
