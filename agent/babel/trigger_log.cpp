#include "trigger_log.hpp"

namespace xbabel::babel {

void TriggerLog::append(Node& node) {
    Entry& entry = node.second;
    if (entry.logged) slots_[entry.log_position - first_] = nullptr;
    entry.logged = true;
    entry.log_position = end();
    slots_.push_back(&node);
}

void TriggerLog::append_and_repeat(Node& node, Time now) {
    append(node);
    node.second.repeats = 2;
    if (!node.second.repeating) schedule_repeat(node, now);
}

void TriggerLog::repeat_due(Time now) {
    for (int budget = slice_size; budget > 0 && next_repeat() <= now; --budget) {
        Node& node = *repeats_.front().second;
        repeats_.pop_front();
        append(node);
        node.second.repeating = false;
        if (--node.second.repeats > 0) schedule_repeat(node, now);
    }
}

void TriggerLog::trim(std::uint32_t unread) {
    for (int budget = 4 * slice_size; budget > 0 && can_trim(unread); --budget) {
        if (Node* node = slots_.front()) {
            Entry& entry = node->second;
            entry.logged = false;
            if (!entry.repeating) entry.moved = entry.origin_changed = false;
        }
        slots_.pop_front();
        ++first_;
    }
}

void TriggerLog::schedule_repeat(Node& node, Time now) {
    node.second.repeating = true;
    repeats_.emplace_back(now + 300ms, &node);
}

}  // namespace xbabel::babel
