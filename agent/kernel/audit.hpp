// An audit finds the routes that Linux has dropped without an event. A dump marks every route that it shows,
// and then the stores of foreign and of own routes are swept for those that it did not show.
#pragma once

#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {

class Audit {
public:
    enum class Stage : std::uint8_t { idle, dumping, sweeping_foreign, sweeping_own };

    Stage stage() const { return stage_; }
    void request() { wanted_ = true; }
    bool is_wanted() const { return wanted_; }

    void begin_dump() {
        stage_ = Stage::dumping;
        wanted_ = false;
        may_have_skipped_ = false;
    }

    // An IPv6 dump finds its place again by counting, so it skips routes when earlier ones are deleted
    // meanwhile.
    void note_ipv6_deletion() { may_have_skipped_ = true; }

    // After a dump that may have skipped routes, one counts as gone only if the last whole dump missed it
    // too.
    void end_dump(bool complete) {
        if (!complete || may_have_skipped_) request();
        stage_ = complete ? Stage::sweeping_foreign : Stage::idle;
        dumps_to_miss_ = may_have_skipped_ ? 2 + incomplete_dumps_ : 1;
        incomplete_dumps_ = complete ? 0 : incomplete_dumps_ + 1;
    }

    // Sweeps the next slice of the store that stage() names, and returns the routes that have gone.
    std::vector<RouteKey> sweep(const RouteStore& store) {
        constexpr std::size_t slice = 2048;
        auto gone = store.next_unmarked(cursor_, slice, dumps_to_miss_);
        if (!cursor_) stage_ = stage_ == Stage::sweeping_foreign ? Stage::sweeping_own : Stage::idle;
        return gone;
    }

private:
    Stage stage_ = Stage::idle;
    bool wanted_ = false;
    bool may_have_skipped_ = false;
    unsigned incomplete_dumps_ = 0;  // since the last whole one
    unsigned dumps_to_miss_ = 1;
    RouteStore::Position cursor_;
};

}  // namespace xbabel::kernel
