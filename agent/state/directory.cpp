#include "xbabel/state/directory.hpp"

#include <fcntl.h>
#include <spdlog/spdlog.h>
#include <sys/file.h>

#include "xbabel/net/text.hpp"

namespace xbabel::state {
namespace {

constexpr std::chrono::milliseconds disk_patience{20};
constexpr unsigned ticks_of_a_stall = 3;

}  // namespace

Directory::Directory(std::filesystem::path path) : path_(std::move(path)) {
    // The first write says why this failed.
    std::error_code ignored;
    std::filesystem::create_directories(path_, ignored);
    lock_ = net::Descriptor(::open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (lock_ && ::flock(lock_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        throw std::runtime_error(fmt::format(
            "another agent is running with the state directory {}: stop it first, or give each its own paths",
            net::printable(path_.string())));
    }
}

void Directory::remove_files(const std::filesystem::path& path) {
    for (const char* name :
         {"state.json", "state.next", "router-id", "announced", "announced.partial", "uplinks.json"})
        std::filesystem::remove(path / name);
}

void Directory::save(const std::string& name, Write write) {
    const std::scoped_lock lock(mutex_);
    unwritten_[name] = std::move(write);
    has_news_ = true;
}

void Directory::write_all() {
    std::unique_lock lock(mutex_);
    const auto writes = std::exchange(unwritten_, {});
    std::string failure;
    for (const auto& [name, write] : writes) {
        lock.unlock();
        try {
            if (!lock_) std::filesystem::create_directories(path_);
            write(path_ / name);
            lock.lock();
        } catch (const std::system_error& error) {
            failure = error.code().message();
            lock.lock();
            unwritten_.emplace(name, write);
        }
    }
    failure_ = std::move(failure);
}

void Directory::flush() {
    if (loop::is_ready(writing_)) writing_ = {};
    if (writing_.valid() || !std::exchange(has_news_, false)) return;
    ticks_waited_ = 0;
    writing_ = worker_.ask([this] { write_all(); });
    if (problem_.empty()) writing_.wait_for(disk_patience);
}

void Directory::tick() {
    std::string cause;
    {
        const std::scoped_lock lock(mutex_);
        cause = failure_;
        has_news_ = !unwritten_.empty();
    }
    if (writing_.valid() && !loop::is_ready(writing_) && ++ticks_waited_ >= ticks_of_a_stall)
        cause = "the disk does not answer";
    if (!cause.empty()) {
        cause = fmt::format("cannot save state in {}: {}. Until it can, neighbours will notice a restart",
                            net::printable(path_.string()), cause);
    }
    if (std::exchange(problem_, cause) != cause) {
        if (cause.empty()) spdlog::info("the state is saved again");
        if (!cause.empty()) spdlog::warn("{}", cause);
    }
    flush();
}

void Directory::finish() {
    worker_.ask([this] { write_all(); }).wait();
}

}  // namespace xbabel::state
