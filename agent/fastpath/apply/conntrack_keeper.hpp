// Makes the edits to the connection tracker that plan/conntrack.hpp explains. It outlives the table of
// permits, as the entries do.
#pragma once

#include <deque>
#include <set>

#include "plan/conntrack.hpp"
#include "xbabel/loop/worker.hpp"

namespace xbabel::fastpath {

class ConntrackKeeper {
public:
    // `adopts` is as for edit_on_review(), and holds for the first review. Throws std::system_error.
    explicit ConntrackKeeper(bool adopts) { begin_review(adopts); }

    void sign(const std::set<net::Tuple>& tuples);
    // `is_complete` is as for edit_when_idle().
    void settle(std::vector<dataplane::IdleConnection> connections, bool is_complete);
    // Call when the programs have stopped seeing some packets. The table's records are then distrusted for as
    // long as they last.
    void doubt() { doubts_until_ = Clock::now() + std::chrono::seconds(12); }

    // Makes a slice of the edits. Call it ten times a second too. True if more are waiting.
    bool advance();
    // Makes them all, after a last review.
    void finish();

private:
    using Clock = std::chrono::steady_clock;
    struct Job {
        dataplane::IdleConnection connection;
        enum class Kind : std::uint8_t { idle, idle_and_incomplete, review, adoption } kind = Kind::review;
    };
    struct Review {
        std::vector<Job> jobs;
        std::optional<Clock::duration> next_after;  // none while no entry is signed
    };

    static Review review(bool adopts);
    void begin_review(bool adopts) {
        review_ = worker_.ask([adopts] { return review(adopts); });
    }
    void end_review();

    firewall::Conntrack conntrack_;
    std::deque<Job> jobs_;
    std::future<Review> review_;  // a dump of the whole table takes too long for the loop
    std::optional<Clock::time_point> next_review_;
    Clock::time_point doubts_until_;
    loop::Worker worker_{"xbabel-entries"};
};

}  // namespace xbabel::fastpath
