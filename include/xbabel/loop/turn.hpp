// Measures how long the loop is kept from its next event, and by what.
#pragma once

#include <chrono>

namespace xbabel::loop {

// Lives as long as one step of the loop's work. The outermost is a turn, and a long turn is logged with the
// step that took most of it. Only for the loop's own thread.
class Step {
public:
    // `what` completes "Babel had to wait for", and is a literal.
    explicit Step(const char* what);
    Step(const Step&) = delete;
    ~Step();

private:
    using Clock = std::chrono::steady_clock;

    const char* what_;
    Step* outer_;
    Clock::time_point began_ = Clock::now();
    Clock::duration in_inner_steps_{};
};

// Of this minute and the last.
std::chrono::duration<double> longest_turn();

}  // namespace xbabel::loop
