// The program in force, and its replacement by one with a larger index.
#pragma once

#include <future>

#include "program.hpp"
#include "sharing.hpp"

namespace xbabel::dataplane {

class Maps {
public:
    explicit Maps(const Options& options);

    // References into a program do not outlive the next make_room().
    const Program& program() const { return *program_; }
    XbState& state() const { return program_->state(); }
    const Options& options() const { return options_; }

    void on_new_programs(std::function<void(Programs)> swap) { swap_ = std::move(swap); }
    // Loading runs on another thread and starts early, so this waits only if `used` bytes leave no room.
    void make_room(std::size_t used);

private:
    void take_over(std::size_t used);

    Options options_;
    std::function<void(Programs)> swap_;
    std::unique_ptr<Program> program_;
    std::future<std::unique_ptr<Program>> successor_;  // reads `program_`, so it is destroyed first
    Clock::time_point next_attempt_;
};

}  // namespace xbabel::dataplane
