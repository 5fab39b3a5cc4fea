// What every part of one router shares: its settings, identity, clock, counters and reports.
#pragma once

#include <random>
#include <set>

#include "auth/crypto.hpp"
#include "xbabel/babel/router.hpp"
#include "xbabel/babel/values.hpp"

namespace xbabel::babel {

// How many entries one piece of long work may visit in one call.
inline constexpr int slice_size = 2048;

enum class Phase : std::uint8_t {
    running,
    pausing,    // advertises long intervals, for a successor
    steering,   // advertises large metrics, so that neighbours move away
    retracted,  // advertises nothing
};

struct Context {
    Context(Startup& startup, Time start);

    // Between three quarters of the interval and all of it.
    Duration jittered(Duration interval);
    // A value for an Acknowledgment Request.
    std::uint16_t new_opaque() { return ++opaque_; }
    Seqno random_seqno() const;
    void set_seqno(Seqno next);

    void report(Event::Kind kind, const std::string& interface, const std::string& message);
    // Counts a newcomer that a limit keeps out.
    void refuse(Limit limit);

    Settings settings;
    Capabilities capabilities;
    auth::Entropy entropy;
    Time started;
    Time now;

    RouterId id{};
    Seqno seqno;
    bool must_save = true;
    bool relearning = false;
    Phase phase = Phase::running;
    Duration pause{};
    bool still_in_use = false;  // set by a dump, while steering, if a neighbour may not have moved yet

    Statistics statistics;
    TableSizes sizes;
    std::vector<Event> events;
    TraceSink sink;

private:
    std::minstd_rand jitter_;
    std::uint16_t opaque_ = 0;
    std::array<Time, limit_names.size()> next_limit_report_{};
};

}  // namespace xbabel::babel
