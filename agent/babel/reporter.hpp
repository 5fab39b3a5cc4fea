// All that a router tells its owner about itself: counters, lines for the log, and trace events.
#pragma once

#include <utility>

#include "xbabel/babel/router.hpp"

namespace xbabel::babel {

class Reporter {
public:
    Statistics& statistics() { return statistics_; }

    void log(Event::Kind kind, const std::string& interface, const std::string& message);
    // Counts a newcomer that a limit keeps out, and logs it now and then.
    void refuse(Limit limit, const Limits& limits, Time now);
    std::vector<Event> take_events() { return std::exchange(events_, {}); }

    void set_sink(TraceSink sink) { sink_ = std::move(sink); }
    // Callers ask first, so that they build no event while tracing is off.
    bool is_tracing() const { return static_cast<bool>(sink_); }
    void trace(const TraceEvent& event) const { sink_(event); }

private:
    Statistics statistics_;
    std::vector<Event> events_;
    TraceSink sink_;
    std::array<Time, limit_names.size()> next_limit_report_{};
};

}  // namespace xbabel::babel
