// The state directory: the lock that keeps a second agent out, and the one writer of its files. A disk that
// is full, broken or stalled costs a warning and a slower restart, never the routing.
#pragma once

#include <filesystem>
#include <map>
#include <mutex>
#include <vector>

#include "xbabel/loop/worker.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::state {

class Directory {
public:
    // Runs on a worker, and throws std::system_error.
    using Write = std::function<void(const std::filesystem::path& file)>;

    // Throws std::runtime_error when another agent holds the directory.
    explicit Directory(std::filesystem::path path);
    ~Directory() { finish(); }

    // Removes the files of an agent that is not running. The directory may hold those of others.
    static void remove_files(const std::filesystem::path& path);
    const std::filesystem::path& path() const { return path_; }

    // Replaces a write of the same file that has not begun. One that fails is repeated until it succeeds.
    void save(const std::string& name, Write write);
    // Call before the packets leave that depend on what was saved. A disk that works has then taken it. For
    // one that does not, this waits once, for a few milliseconds.
    void flush();
    // About once a second.
    void tick();
    // Waits for all writes, however long they take.
    void finish();

    // For the status. Empty while all is well.
    const std::string& problem() const { return problem_; }

private:
    void write_all();

    std::filesystem::path path_;
    net::Descriptor lock_;
    std::string problem_;
    bool has_news_ = false;
    unsigned ticks_waited_ = 0;  // for `writing_`
    std::future<void> writing_;

    std::mutex mutex_;  // for these two
    // In this order, state.json is in place when the sync of router-id makes both names last.
    std::map<std::string, Write, std::greater<>> unwritten_;
    std::string failure_;
    loop::Worker worker_{"xbabel-state"};
};

}  // namespace xbabel::state
