// What every part of one router reads: its settings, clock, identity and randomness.
#pragma once

#include <random>

#include "auth/crypto.hpp"
#include "reporter.hpp"

namespace xbabel::babel {

// Long work proceeds in slices, so that no call takes long. A slice visits this many pairs.
inline constexpr int slice_size = 2048;

inline constexpr int max_relapses = 6;
// What works for this long after its probation starts again with a clean record.
inline constexpr Duration relapse_memory = 10min;

// The router-id and the seqno (RFC 8966 §3.2.2).
class Identity {
public:
    Identity(const Startup& startup, const auth::Entropy& entropy);

    const RouterId& id() const { return id_; }
    Seqno seqno() const { return seqno_; }
    void set_seqno(Seqno next) {
        seqno_ = next;
        mark_unsaved();
    }

    void draw_again(const auth::Entropy& entropy) {
        const RouterId old = id_;
        while (id_ == old || !is_valid(id_)) entropy(id_);
        mark_unsaved();
    }

    // Something that a successor needs has changed.
    void mark_unsaved() { unsaved_ = true; }
    bool take_unsaved() { return std::exchange(unsaved_, false); }

private:
    RouterId id_{};
    Seqno seqno_;
    bool unsaved_ = true;
};

enum class StopStage : std::uint8_t {
    running,
    pausing,    // advertises long intervals, for a successor
    steering,   // advertises large metrics, so that neighbours move away
    retracted,  // advertises nothing
};

// How a shutdown changes what is sent.
class StopMode {
public:
    StopStage stage() const { return stage_; }
    // How long neighbours are asked to wait for a successor. Zero if none is expected.
    Duration pause() const { return pause_; }
    bool expects_successor() const { return pause_ != Duration::zero(); }
    // Whether a drain asks for a pair's new seqno only once a neighbour turns out to need it.
    bool asks_on_demand() const { return stage_ == StopStage::steering && asks_on_demand_; }
    // The interval to promise meanwhile. Neighbours give up when two Hellos are missing, after 2.5 intervals.
    Duration promised_interval() const { return pause_ * 2 / 5; }

private:
    friend class Shutdown;

    StopStage stage_ = StopStage::running;
    Duration pause_{};
    bool asks_on_demand_ = false;
};

class Context {
    friend class Router;

    auth::Entropy entropy_;
    Settings settings_;
    Capabilities capabilities_;
    Time started_;
    Time now_;
    std::minstd_rand jitter_;
    std::uint16_t opaque_ = 0;

public:
    Context(const Startup& startup, Time start);

    const Settings& settings() const { return settings_; }
    const Capabilities& capabilities() const { return capabilities_; }
    const auth::Entropy& entropy() const { return entropy_; }
    Time started() const { return started_; }
    Time now() const { return now_; }

    // Between three quarters of the interval and all of it.
    Duration jittered(Duration interval);
    // The last tick, not after `time`, of a clock with 16 ticks in the interval. Timers that are moved onto
    // those ticks share one wake-up, however many interfaces there are.
    Time aligned(Time time, Duration interval) const {
        return time - (time - started_) % (interval / 16 + 1us);
    }
    // How long a link or a route that has failed so many times must work before it displaces another
    // (RFC 8966 §3.6). By default that is 32 s after one failure, and it doubles up to 17 minutes.
    Duration probation(int relapses) const {
        return settings_.smoothing_half_life * (8 << (std::clamp(relapses, 1, max_relapses) - 1));
    }
    // A value for an Acknowledgment Request.
    std::uint16_t new_opaque() { return ++opaque_; }
    void refuse(Limit limit) { reporter.refuse(limit, settings_.limits, now_); }

    Identity identity;
    StopMode stop;
    Reporter reporter;
};

Seqno random_seqno(const auth::Entropy& entropy);

}  // namespace xbabel::babel
