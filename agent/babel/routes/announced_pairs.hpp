// The pairs that neighbours may have from this router: from their first announcement until their retraction
// has had its hold time. Dumps keep retracting them, and the owner saves them for a successor.
#pragma once

#include "routes/pair_state.hpp"

namespace xbabel::babel {

class AnnouncedPairs {
public:
    // Call one of these two for each saved slot, in order, before anything else.
    void restore(PairRow& row, AnnouncedPair::Kind kind) {
        AnnouncedSlot& slot = row.second.slot;
        if (slot.is_taken()) return discard(kind);
        slot.number_ = slots_++;
        slot.kind_ = kind;
    }
    void discard(AnnouncedPair::Kind kind) {
        if (kind != AnnouncedPair::Kind::none) changes_.push_back({slots_});
        free_.push_back(slots_++);
    }

    void note(PairRow& row) {
        const bool is_local = row.second.status() == PairStatus::local;
        const auto kind = is_local ? AnnouncedPair::Kind::originated : AnnouncedPair::Kind::relayed;
        AnnouncedSlot& slot = row.second.slot;
        if (slot.kind_ == kind) return;
        if (!slot.is_taken()) slot.number_ = take_number();
        slot.kind_ = kind;
        changes_.push_back({slot.number_, {row.first, kind}});
    }

    void forget(PairRow& row) {
        AnnouncedSlot& slot = row.second.slot;
        if (!slot.is_taken()) return;
        free_.push_back(slot.number_);
        changes_.push_back({slot.number_});
        slot = {};
    }

    std::vector<AnnouncedChange> take_changes() { return std::exchange(changes_, {}); }

private:
    std::uint32_t take_number() {
        if (free_.empty()) return slots_++;
        const std::uint32_t number = free_.back();
        free_.pop_back();
        return number;
    }

    std::uint32_t slots_ = 0;
    std::vector<std::uint32_t> free_;
    std::vector<AnnouncedChange> changes_;
};

}  // namespace xbabel::babel
