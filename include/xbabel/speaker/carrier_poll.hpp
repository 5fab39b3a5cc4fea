// Asks the kernel for the carrier of links that routes depend on, since it holds a carrier event back for up
// to a second after any other on the machine. The work is bounded however many links there are, and a router
// without routes does none.
#pragma once

#include <asio/steady_timer.hpp>

#include "xbabel/babel/router.hpp"
#include "xbabel/kernel/links.hpp"

namespace xbabel::speaker {

class CarrierPoll {
public:
    using ChangeHandler = std::function<void(const std::vector<std::uint32_t>& indexes)>;

    CarrierPoll(asio::io_context& loop, kernel::Links& links, const babel::Router& router,
                ChangeHandler on_change)
        : timer_(loop), links_(links), router_(router), on_change_(std::move(on_change)) {}

    // After each turn of the router. It is cheap while the router's neighbours stay the same.
    void update();

private:
    bool has_routes() const;
    void list_links();
    void poll();

    asio::steady_timer timer_;
    kernel::Links& links_;
    const babel::Router& router_;
    ChangeHandler on_change_;
    std::vector<std::uint32_t> polled_;
    std::size_t next_ = 0;
    std::size_t neighbours_ = 0;  // when `polled_` was made
    babel::Time listed_;
    bool is_running_ = false;
};

}  // namespace xbabel::speaker
