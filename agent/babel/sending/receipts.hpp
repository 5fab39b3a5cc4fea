// The packets on one interface that carry an Acknowledgment Request of their own, and who has yet to answer.
// They show whether a retraction needs repeating (RFC 8966 §3.7.2), and whether the link's queue overflows.
#pragma once

#include <deque>
#include <set>

#include "xbabel/babel/values.hpp"

namespace xbabel::babel {

class Receipts {
public:
    // `ends_window`: the packet is the last of a burst, and so the first that a full queue drops.
    void expect(std::uint16_t opaque, std::set<net::Address> neighbours, bool ends_window, Time now) {
        if (!neighbours.empty()) waiting_.push_back({opaque, std::move(neighbours), ends_window, now});
    }

    void acknowledge(const net::Address& neighbour, std::uint16_t opaque) {
        is_answered_ = true;
        const auto found = std::ranges::find(waiting_, opaque, &Awaited::opaque);
        if (found == waiting_.end() || found->silent.erase(neighbour) == 0) return;
        found->tests_queue = false;
        if (found->silent.empty()) waiting_.erase(found);
    }

    // True if the end of a burst has reached nobody, although neighbours here do answer.
    bool expire(Time now) {
        bool overflows = false;
        for (; deadline() <= now; waiting_.pop_front()) {
            overflows = overflows || (waiting_.front().tests_queue && is_answered_);
            doubt_ends_ = now + doubt_lasts;
        }
        return overflows;
    }
    Time deadline() const { return waiting_.empty() ? never : waiting_.front().sent + lost_after; }

    // Whether a recent packet seems to have been lost.
    bool is_in_doubt(Time now) const {
        return now < doubt_ends_ || (!waiting_.empty() && waiting_.front().sent + late_after <= now);
    }
    bool is_complete(Time now) const { return waiting_.empty() && now >= doubt_ends_; }

private:
    static constexpr Duration late_after = 200ms;
    static constexpr Duration lost_after = 1500ms;
    static constexpr Duration doubt_lasts = 6s;  // past the last repeat of a triggered update

    struct Awaited {
        std::uint16_t opaque = 0;
        std::set<net::Address> silent;
        bool tests_queue = false;
        Time sent;
    };

    std::deque<Awaited> waiting_;
    Time doubt_ends_ = long_ago;
    bool is_answered_ = false;
};

}  // namespace xbabel::babel
