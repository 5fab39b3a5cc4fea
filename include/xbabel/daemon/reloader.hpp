// Replaces the running configuration whole, or not at all.
#pragma once

#include "xbabel/daemon/daemon.hpp"

namespace xbabel::daemon {

class Reloader {
public:
    // `apply` makes the agent follow `running`, which is changed in place. It may throw half-way.
    Reloader(RunOptions options, config::Config& running, std::function<void()> apply);

    // Why the configuration was refused, if it was.
    std::optional<std::string> reload();
    // About once a second. Returns whether a reload is due, because a watched file has changed.
    bool tick();

private:
    void replace(config::Config loaded);
    void restore();
    void watch(const config::Config& read);

    RunOptions options_;
    config::Config& running_;
    std::function<void()> apply_;
    config::Config watched_;  // only the files of the last attempt, and their stamp
    bool is_half_applied_ = false;
};

}  // namespace xbabel::daemon
