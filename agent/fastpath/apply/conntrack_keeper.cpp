#include "apply/conntrack_keeper.hpp"

#include <algorithm>

namespace xbabel::fastpath {
namespace {

// An edit takes a few microseconds.
constexpr std::size_t jobs_a_slice = 256;

}  // namespace

void ConntrackKeeper::sign(const std::set<net::Tuple>& tuples) {
    for (const net::Tuple& tuple : tuples) conntrack_.sign(tuple);
    if (!tuples.empty() && !next_review_)
        next_review_ = Clock::now() + review_interval(firewall::ConntrackTimeouts::read());
}

void ConntrackKeeper::settle(std::vector<dataplane::IdleConnection> connections, bool is_complete) {
    const Job::Kind kind =
        is_complete && Clock::now() >= doubts_until_ ? Job::Kind::idle : Job::Kind::idle_and_incomplete;
    for (dataplane::IdleConnection& connection : connections) jobs_.push_back({std::move(connection), kind});
}

ConntrackKeeper::Review ConntrackKeeper::review(bool adopts) {
    const auto timeouts = firewall::ConntrackTimeouts::read();
    Review found;
    bool is_needed_again = false;
    const auto visit = [&](const firewall::ConntrackEntry& entry) {
        if (edit_on_review(entry, adopts, timeouts))
            found.jobs.push_back({{entry.tuple}, adopts ? Job::Kind::adoption : Job::Kind::review});
        is_needed_again = is_needed_again || entry.is_signed || !found.jobs.empty();
    };
    try {
        // Without the module, there are neither settings nor entries.
        if (timeouts.unacknowledged.count() != 0 && !firewall::Conntrack().for_each_assured(visit))
            is_needed_again = true;
    } catch (const std::system_error&) {
        is_needed_again = true;
    }
    if (is_needed_again) found.next_after = review_interval(timeouts);
    return found;
}

void ConntrackKeeper::end_review() {
    Review done = review_.get();
    std::ranges::move(done.jobs, std::back_inserter(jobs_));
    if (done.next_after) next_review_ = Clock::now() + *done.next_after;
}

bool ConntrackKeeper::advance() {
    if (review_.valid()) {
        if (loop::is_ready(review_)) end_review();
    } else if (next_review_ && Clock::now() >= *next_review_) {
        next_review_.reset();
        begin_review(false);
    }
    if (jobs_.empty()) return false;
    const auto timeouts = firewall::ConntrackTimeouts::read();
    for (std::size_t done = 0; done < jobs_a_slice && !jobs_.empty(); ++done, jobs_.pop_front()) {
        const auto& [connection, kind] = jobs_.front();
        const auto entry = conntrack_.find(connection.tuple);
        if (!entry) continue;
        const auto edit = kind >= Job::Kind::review
                              ? edit_on_review(*entry, kind == Job::Kind::adoption, timeouts)
                              : edit_when_idle(*entry, connection, kind == Job::Kind::idle, timeouts);
        if (edit) conntrack_.edit(connection.tuple, *edit);
    }
    return !jobs_.empty();
}

void ConntrackKeeper::finish() {
    if (review_.valid()) end_review();
    std::ranges::move(review(false).jobs, std::back_inserter(jobs_));
    while (advance()) {
    }
}

}  // namespace xbabel::fastpath
