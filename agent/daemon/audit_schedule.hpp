// When to compare the kernel's tables with a dump. The pauses grow with what a dump costs.
#pragma once

#include <algorithm>

#include "log_limit.hpp"

namespace xbabel::daemon {

class AuditSchedule {
public:
    void begin() { began_ = Clock::now(); }
    void end() { ended_ = Clock::now(); }

    // An audit that is `wanted` comes soon, and a routine one uses at most 1% of the time. None begins while
    // the agent is `writing`, since each change makes an IPv6 dump walk the table again.
    Clock::time_point next(bool wanted, bool writing) const {
        using namespace std::chrono_literals;
        if (writing) return Clock::time_point::max();
        const auto cost = ended_ - began_;
        return ended_ +
               (wanted ? std::max<Clock::duration>(100ms, cost) : std::max<Clock::duration>(30s, 100 * cost));
    }

private:
    Clock::time_point began_ = Clock::now();
    Clock::time_point ended_ = began_;
};

}  // namespace xbabel::daemon
