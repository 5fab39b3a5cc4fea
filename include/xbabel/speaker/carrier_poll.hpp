// Asks the kernel for the carrier of links that routes depend on, while it may be holding their events back:
// on most devices it does so for a second after any other link's event. A worker asks, since that takes the
// RTNL lock. The work is bounded however many links there are, and a quiet machine has none.
#pragma once

#include <asio/steady_timer.hpp>

#include "xbabel/babel/router.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/loop/worker.hpp"

namespace xbabel::speaker {

class CarrierPoll {
public:
    // Told of links that have no carrier, though they are known to.
    using LossHandler = std::function<void(const std::vector<std::uint32_t>& indexes)>;

    CarrierPoll(asio::io_context& loop, const kernel::Links& links, const babel::Router& router,
                LossHandler on_loss)
        : loop_(loop), timer_(loop), links_(links), router_(router), on_loss_(std::move(on_loss)) {}

    // After each turn of the router. It is cheap while the router's neighbours stay the same.
    void update();

private:
    bool has_routes() const;
    void list_links();
    void poll();

    asio::io_context& loop_;
    asio::steady_timer timer_;
    const kernel::Links& links_;
    const babel::Router& router_;
    LossHandler on_loss_;
    std::vector<std::uint32_t> polled_;
    std::size_t next_ = 0;
    std::size_t neighbours_ = 0;  // when `polled_` was made
    babel::Time listed_;
    bool is_running_ = false;
    netlink::RequestSocket socket_;  // the worker's
    loop::Worker worker_{"xbabel-carrier"};
};

}  // namespace xbabel::speaker
