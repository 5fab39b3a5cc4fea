// Follows the lifetimes of foreign IPv6 routes. The kernel stops using a route when it expires, but deletes
// it up to 30 s later, and an advertisement shortens, renews or revives it without any event. So the routes
// are asked for about once a second, and when one is due. Only those of the protocols concerned are dumped.
#pragma once

#include <set>

#include "foreign_routes.hpp"

namespace xbabel::kernel {

class LifetimePoll {
public:
    explicit LifetimePoll(ForeignRoutes& foreign) : foreign_(foreign) {}

    // Reads a slice, if a poll is due or under way. Returns whether to call again at once.
    bool step();
    RouteStore::Time next_deadline() const;

private:
    void begin();

    ForeignRoutes& foreign_;
    netlink::RequestSocket socket_;
    std::set<std::uint8_t> protocols_;  // that this poll has yet to dump
    bool dumping_ = false;
    RouteStore::Time earliest_expiry_ = RouteStore::never;
    RouteStore::Time last_;
    RouteStore::Time::duration cost_{};  // of the last poll
};

}  // namespace xbabel::kernel
