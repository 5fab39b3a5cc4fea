#include "sending/trigger_log.hpp"

namespace xbabel::babel {

void TriggerLog::append(PairRow& row, int repeat) {
    TriggerState& trigger = row.second.trigger;
    if (trigger.logged_) {
        // An interface that has not read the earlier copy must not skip this one.
        Slot& earlier = slots_[trigger.position_ - first_];
        earlier.row = nullptr;
        repeat = std::min(repeat, earlier.repeat);
    }
    trigger.logged_ = true;
    trigger.position_ = end();
    slots_.push_back({&row, repeat});
}

void TriggerLog::append_and_repeat(PairRow& row, Time now) {
    append(row);
    TriggerState& trigger = row.second.trigger;
    if (trigger.repeating_ && trigger.repeats_ == 0) return;
    ++trigger.round_;
    trigger.repeats_ = 0;
    trigger.repeating_ = true;
    schedule_repeat(row, now);
}

void TriggerLog::note_move(PairRow& row, bool new_origin) {
    TriggerState& trigger = row.second.trigger;
    trigger.moved_ = true;
    trigger.new_origin_ = trigger.new_origin_ || new_origin;
}

void TriggerLog::repeat_due(Time now, int last_wanted) {
    for (std::deque<Timer>& timers : timers_) {
        for (int budget = slice_size; budget > 0 && !timers.empty() && timers.front().due <= now; --budget) {
            const Timer timer = timers.front();
            timers.pop_front();
            TriggerState& trigger = timer.row->second.trigger;
            --trigger.timers_;
            if (timer.round != trigger.round_) continue;
            const int repeat = ++trigger.repeats_;
            if (repeat <= last_wanted) append(*timer.row, repeat);
            trigger.repeating_ = repeat < last_wanted;
            if (trigger.repeating_) schedule_repeat(*timer.row, now);
            if (!trigger.is_pending()) trigger.moved_ = trigger.new_origin_ = false;
        }
    }
}

Time TriggerLog::next_repeat() const {
    Time next = never;
    for (const std::deque<Timer>& timers : timers_) {
        if (!timers.empty()) next = std::min(next, timers.front().due);
    }
    return next;
}

void TriggerLog::trim(std::uint32_t unread) {
    for (int budget = 4 * slice_size; budget > 0 && can_trim(unread); --budget) {
        if (PairRow* row = slots_.front().row) {
            PairState& state = row->second;
            state.trigger.logged_ = false;
            if (!state.trigger.repeating_) state.trigger.moved_ = state.trigger.new_origin_ = false;
        }
        slots_.pop_front();
        ++first_;
    }
}

void TriggerLog::schedule_repeat(PairRow& row, Time now) {
    TriggerState& trigger = row.second.trigger;
    ++trigger.timers_;
    timers_.at(trigger.repeats_).push_back({now + repeat_gaps.at(trigger.repeats_), &row, trigger.round_});
}

}  // namespace xbabel::babel
