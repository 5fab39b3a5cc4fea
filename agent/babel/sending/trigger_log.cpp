#include "sending/trigger_log.hpp"

namespace xbabel::babel {

void TriggerLog::append(Row& row) {
    PairState& state = row.second;
    if (state.trigger.logged_) slots_[state.trigger.position_ - first_] = nullptr;
    state.trigger.logged_ = true;
    state.trigger.position_ = end();
    slots_.push_back(&row);
}

void TriggerLog::append_and_repeat(Row& row, Time now) {
    append(row);
    row.second.trigger.repeats_ = 2;
    if (!row.second.trigger.repeating_) schedule_repeat(row, now);
}

void TriggerLog::note_move(Row& row, bool new_origin) {
    TriggerState& trigger = row.second.trigger;
    trigger.moved_ = true;
    trigger.new_origin_ = trigger.new_origin_ || new_origin;
}

void TriggerLog::repeat_due(Time now) {
    for (int budget = slice_size; budget > 0 && next_repeat() <= now; --budget) {
        Row& row = *repeats_.front().second;
        repeats_.pop_front();
        append(row);
        row.second.trigger.repeating_ = false;
        if (--row.second.trigger.repeats_ > 0) schedule_repeat(row, now);
    }
}

void TriggerLog::trim(std::uint32_t unread) {
    for (int budget = 4 * slice_size; budget > 0 && can_trim(unread); --budget) {
        if (Row* row = slots_.front()) {
            PairState& state = row->second;
            state.trigger.logged_ = false;
            if (!state.trigger.repeating_) state.trigger.moved_ = state.trigger.new_origin_ = false;
        }
        slots_.pop_front();
        ++first_;
    }
}

void TriggerLog::schedule_repeat(Row& row, Time now) {
    row.second.trigger.repeating_ = true;
    repeats_.emplace_back(now + 300ms, &row);
}

}  // namespace xbabel::babel
