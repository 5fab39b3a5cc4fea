// The program in force, and its replacement by one with a larger index or another table of permits.
#pragma once

#include "loading/program.hpp"
#include "loading/sharing.hpp"
#include "xbabel/loop/worker.hpp"

namespace xbabel::dataplane {

class Maps {
public:
    Maps(const Options& options, const FlowTable* flows);

    // References into a program do not outlive the next make_room().
    const Program& program() const { return *program_; }
    XbState& state() const { return program_->state(); }
    const Options& options() const { return options_; }

    void on_new_programs(std::function<void(Programs)> swap) { swap_ = std::move(swap); }
    // Loading runs on another thread and starts early, so this waits only if `wanted` more bytes do not fit.
    void make_room(std::size_t used, std::size_t wanted);
    void set_flow_table(const FlowTable* flows);

private:
    void take_over(std::unique_ptr<Program> other, std::size_t used);

    Options options_;
    const FlowTable* flows_;
    std::function<void(Programs)> swap_;
    std::unique_ptr<Program> program_;
    std::future<std::unique_ptr<Program>> successor_;
    Clock::time_point next_attempt_;
    std::optional<loop::Worker> loader_;  // reads `program_`, so it is destroyed first
};

}  // namespace xbabel::dataplane
