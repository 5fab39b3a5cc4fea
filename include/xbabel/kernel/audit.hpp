// An audit finds the routes of one family that Linux has dropped without an event. A dump marks every route
// that it shows, and then the stores of foreign and of own routes are swept for those that it did not show.
//
// An IPv6 dump finds its place again by counting, so it skips a few routes when earlier ones are deleted
// meanwhile. Beside a table that never rests, no dump is whole. So a route that such a dump misses is only a
// suspect, and dumps are repeated until each suspect has been seen or missed three times, and no route turns
// up that earlier dumps had skipped. That comes to an end however the table goes on changing.
#pragma once

#include <set>
#include <utility>

#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {

class Audit {
public:
    enum class Stage : std::uint8_t { idle, dumping, sweeping_foreign, sweeping_own };

    explicit Audit(net::Family family) : family_(family) {}

    Stage stage() const { return stage_; }
    void request() { is_requested_ = true; }
    bool is_wanted() const { return is_requested_ || needs_repeat_; }

    // Requests an audit, and doubts the routes through the link until that has ended. Zero stands for all
    // links.
    void doubt(std::uint32_t ifindex);
    std::set<std::uint32_t> doubts() const;
    bool has_new_doubts() const { return !new_doubts_.empty(); }

    void begin_dump();
    void note_deletion() { may_have_skipped_ = family_ == net::Family::ipv6; }
    // The dump has shown a route that was not known.
    void note_discovery() { has_discovered_ = true; }
    void end_dump(bool complete);
    // Sweeps the next slice of the store that stage() names, and returns the routes that have gone.
    std::vector<RouteKey> sweep(const RouteStore& store);

private:
    using Misses = std::map<std::pair<Stage, RouteKey>, unsigned>;

    bool is_gone(const RouteKey& key);

    net::Family family_;
    Stage stage_ = Stage::idle;
    bool is_requested_ = false;
    bool needs_repeat_ = false;
    std::set<std::uint32_t> new_doubts_;        // since the dump began
    std::map<std::uint32_t, unsigned> doubts_;  // with the dumps that have ended since
    Misses suspects_;

    // Of this dump.
    bool is_repeat_ = false;
    bool may_have_skipped_ = false;
    bool has_discovered_ = false;
    bool is_whole_ = false;
    Misses missed_;
    RouteStore::Position cursor_;
};

}  // namespace xbabel::kernel
