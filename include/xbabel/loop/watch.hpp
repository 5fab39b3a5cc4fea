// Runs a function on the loop whenever a descriptor is readable, or at an interval.
#pragma once

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/steady_timer.hpp>
#include <functional>

namespace xbabel::loop {

// The descriptor stays its owner's. A watch may be destroyed at any time but from its own function.
class Watch {
public:
    Watch(asio::io_context& io, int fd, std::function<void()> on_readable)
        : descriptor_(io, fd), on_readable_(std::make_shared<std::function<void()>>(std::move(on_readable))) {
        wait();
    }
    Watch(const Watch&) = delete;
    ~Watch() { descriptor_.release(); }

private:
    void wait() {
        descriptor_.async_wait(asio::posix::descriptor_base::wait_read,
                               [this, alive = std::weak_ptr(on_readable_)](std::error_code error) {
                                   if (error || alive.expired()) return;
                                   (*on_readable_)();
                                   wait();
                               });
    }

    asio::posix::stream_descriptor descriptor_;
    std::shared_ptr<std::function<void()>> on_readable_;
};

class Ticker {
public:
    Ticker(asio::io_context& io, std::chrono::milliseconds interval, std::function<void()> on_tick)
        : timer_(io),
          interval_(interval),
          on_tick_(std::make_shared<std::function<void()>>(std::move(on_tick))) {
        wait();
    }
    Ticker(const Ticker&) = delete;

private:
    void wait() {
        timer_.expires_after(interval_);
        timer_.async_wait([this, alive = std::weak_ptr(on_tick_)](std::error_code error) {
            if (error || alive.expired()) return;
            (*on_tick_)();
            wait();
        });
    }

    asio::steady_timer timer_;
    std::chrono::milliseconds interval_;
    std::shared_ptr<std::function<void()>> on_tick_;
};

}  // namespace xbabel::loop
