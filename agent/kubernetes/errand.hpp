// Runs one blocking job at a time in a thread, and hands its result to the loop.
#pragma once

#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <thread>

namespace xbabel::kubernetes {

// It must be destroyed only once the loop has stopped. That asks the job to stop, and waits for it.
class Errand {
public:
    explicit Errand(asio::io_context& loop) : loop_(loop) {}

    bool is_busy() const { return busy_; }
    void wait() { thread_ = {}; }

    // `work` takes a std::stop_token, and must not throw.
    template <typename Work, typename Done>
    void start(Work work, Done done) {
        busy_ = true;
        thread_ = std::jthread([this, work = std::move(work), done](const std::stop_token& stop) {
            asio::post(loop_, [this, done, result = work(stop)] {
                busy_ = false;
                done(result);
            });
        });
    }

private:
    asio::io_context& loop_;
    bool busy_ = false;
    std::jthread thread_;
};

}  // namespace xbabel::kubernetes
