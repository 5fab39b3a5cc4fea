// The pairs whose announcement has changed, in order. It holds the pair and not the update, which merges
// bursts, and each interface reads it at its own pace.
#pragma once

#include "routes/route_table.hpp"

namespace xbabel::babel {

class TriggerLog {
public:
    // Positions count modulo 2^32.
    std::uint32_t end() const { return first_ + static_cast<std::uint32_t>(slots_.size()); }
    // Null where the pair has been logged again since.
    Row* at(std::uint32_t position) const { return slots_[position - first_]; }

    void append(Row& row);
    // For updates that every neighbour should get even on a lossy link (RFC 8966 §3.7.2).
    void append_and_repeat(Row& row, Time now);
    // Marks the update that is about to be appended: see TriggerState::has_moved().
    static void note_move(Row& row, bool new_origin);
    void repeat_due(Time now);
    Time next_repeat() const { return repeats_.empty() ? never : repeats_.front().first; }

    // Drops a slice of what every interface has read: all but the last `unread` positions.
    void trim(std::uint32_t unread);
    bool can_trim(std::uint32_t unread) const { return slots_.size() > unread; }

private:
    void schedule_repeat(Row& row, Time now);

    std::uint32_t first_ = 0;
    std::deque<Row*> slots_;
    std::deque<std::pair<Time, Row*>> repeats_;
};

}  // namespace xbabel::babel
