// A thread for the work that can wait: for a disk, a reader, a server or a lock of the kernel's. The loop
// that speaks Babel hands such work over, and goes on.
#pragma once

#include <chrono>
#include <functional>
#include <future>
#include <memory>
#include <stop_token>

namespace asio {
class io_context;
}

namespace xbabel::loop {

// Jobs run one at a time, in order. The futures carry what a job throws; other jobs must not throw.
class Worker {
public:
    static constexpr std::size_t max_jobs = 4096;

    // The name shows in `top -H`. Throws std::system_error.
    explicit Worker(const char* name);
    ~Worker();

    // From any thread. False if `max_jobs` are waiting.
    bool post(std::function<void()> job);

    // `then` runs on the worker too, once the future is ready.
    template <typename Work>
    auto ask(Work work, std::function<void()> then = {}) {
        auto task = std::make_shared<std::packaged_task<decltype(work())()>>(std::move(work));
        auto answer = task->get_future();
        post([task, then = std::move(then)] {
            (*task)();
            if (then) then();
        });
        return answer;
    }

    // `done` gets the result on `loop`, which must not run once this worker has gone.
    template <typename Work, typename Done>
    void run(asio::io_context& loop, Work work, Done done) {
        is_busy_ = post([this, &loop, work = std::move(work), done = std::move(done)] {
            reply(loop, [done, result = work()] { done(result); });
        });
    }
    // From run() until its `done`.
    bool is_busy() const { return is_busy_; }

    // Whether the jobs so far ended in time.
    bool wait_for(std::chrono::milliseconds time) {
        return ask([] {}).wait_for(time) == std::future_status::ready;
    }
    // Waits for the job that is under way, and drops the others. A long job should heed the token.
    void stop();
    std::stop_token stop_token() const;
    // For watches and timers that are to run on this thread. Destroy them after stop().
    asio::io_context& events();

private:
    struct Thread;

    void reply(asio::io_context& loop, std::function<void()> done);

    std::unique_ptr<Thread> thread_;
    bool is_busy_ = false;
};

template <typename T>
bool is_ready(const std::future<T>& future) {
    return future.valid() && future.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
}

}  // namespace xbabel::loop
