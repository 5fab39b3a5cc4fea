// The pairs whose announcement has changed, in order. It holds the pair and not the update, which merges
// bursts, and each interface reads it at its own pace.
#pragma once

#include "routes/route_table.hpp"

namespace xbabel::babel {

// Repeats are spread out, so that no burst of loss takes them all unless it is long enough to take the link
// down.
inline constexpr auto repeat_gaps = std::to_array<Duration>({250ms, 1s, 2250ms, 3500ms});

class TriggerLog {
public:
    struct Slot {
        PairRow* row = nullptr;  // null where the pair has been logged again since
        int repeat = 0;          // zero for the first copy of an update
    };

    // Positions count modulo 2^32.
    std::uint32_t end() const { return first_ + static_cast<std::uint32_t>(slots_.size()); }
    const Slot& at(std::uint32_t position) const { return slots_[position - first_]; }

    void append(PairRow& row) { append(row, 0); }
    // For updates that every neighbour should get even on a lossy link (RFC 8966 §3.7.2).
    void append_and_repeat(PairRow& row, Time now);
    // Marks the update that is about to be appended: see TriggerState::has_moved().
    static void note_move(PairRow& row, bool new_origin);
    // Logs the repeats that are due, up to number `last_wanted`. Updates that are past it need no more.
    void repeat_due(Time now, int last_wanted);
    Time next_repeat() const;

    // Drops a slice of what every interface has read: all but the last `unread` positions.
    void trim(std::uint32_t unread);
    bool can_trim(std::uint32_t unread) const { return slots_.size() > unread; }

private:
    struct Timer {
        Time due;
        PairRow* row = nullptr;
        std::uint8_t round = 0;
    };

    void append(PairRow& row, int repeat);
    void schedule_repeat(PairRow& row, Time now);

    std::uint32_t first_ = 0;
    std::deque<Slot> slots_;
    std::array<std::deque<Timer>, repeat_gaps.size()> timers_;  // by the number of repeats so far
};

}  // namespace xbabel::babel
