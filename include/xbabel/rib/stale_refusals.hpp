// The agent's view of the kernel is stale while events wait to be read, and until the audit after them has
// ended. A route that it writes then may lead through a gateway or from an address that has just gone. Such a
// refusal is no fault: the route is withdrawn and tried again, and by then the agent knows better.
#pragma once

#include <chrono>

namespace xbabel::rib {

class StaleRefusals {
public:
    using Time = std::chrono::steady_clock::time_point;

    // Notes one. On a machine that never rests the view is always stale, so those that keep coming are not
    // excused for ever.
    bool excuse(Time now) {
        if (now > series_ends_) patience_ends_ = now + patience;
        series_ends_ = now + longest_gap;
        return now < patience_ends_;
    }

private:
    static constexpr std::chrono::seconds patience{10};
    static constexpr std::chrono::seconds longest_gap{5};  // well above the second between tries

    Time series_ends_ = Time::min();
    Time patience_ends_;
};

}  // namespace xbabel::rib
