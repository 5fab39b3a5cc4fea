#include "xbabel/loop/worker.hpp"

#include <fmt/format.h>
#include <pthread.h>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <csignal>
#include <thread>

namespace xbabel::loop {

struct Worker::Thread {
    asio::io_context jobs{1};
    std::atomic<std::size_t> waiting = 0;
    std::stop_source stop;
    std::thread thread;
};

Worker::Worker(const char* name) : thread_(std::make_unique<Thread>()) {
    try {
        thread_->thread = std::thread([name, &jobs = thread_->jobs] {
            // Signals are the loop's, and would interrupt the calls that wait here.
            sigset_t signals;
            ::sigfillset(&signals);
            ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
            ::pthread_setname_np(::pthread_self(), name);
            const auto keep_running = asio::make_work_guard(jobs);
            jobs.run();
        });
    } catch (const std::system_error& error) {
        throw std::system_error(
            error.code(),
            fmt::format("cannot start the thread \"{}\" (raise TasksMax or `ulimit -u`)", name));
    }
}

Worker::~Worker() { stop(); }

bool Worker::post(std::function<void()> job) {
    if (thread_->waiting >= max_jobs) return false;
    ++thread_->waiting;
    asio::post(thread_->jobs, [&waiting = thread_->waiting, job = std::move(job)] {
        --waiting;
        job();
    });
    return true;
}

void Worker::reply(asio::io_context& loop, std::function<void()> done) {
    asio::post(loop, [this, done = std::move(done)] {
        is_busy_ = false;
        done();
    });
}

void Worker::stop() {
    thread_->stop.request_stop();
    thread_->jobs.stop();
    if (thread_->thread.joinable()) thread_->thread.join();
}

std::stop_token Worker::stop_token() const { return thread_->stop.get_token(); }
asio::io_context& Worker::events() { return thread_->jobs; }

}  // namespace xbabel::loop
