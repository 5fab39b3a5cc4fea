// One family's route events and dumps, from one socket, so that they arrive in the order in which they
// happened.
#pragma once

#include "foreign_routes.hpp"

namespace xbabel::kernel {

class RouteMonitor {
public:
    class Listener {
    public:
        virtual void on_route(const TableRoute& route, const nlmsghdr& message, Sighting sighting) = 0;
        // Not `complete` after an error or an overflow.
        virtual void on_dump_end(net::Family family, bool complete) = 0;
        virtual void on_overflow(net::Family family) = 0;
        virtual void on_rule_change() = 0;
        virtual void on_nexthop_change(net::Family family, const nlmsghdr& event) = 0;

    protected:
        ~Listener() = default;
    };

    // A socket filter drops the events that the agent's own writes, through `own_port_id`, would cause.
    RouteMonitor(net::Family family, Listener& listener, std::uint32_t own_port_id);

    int fd() const { return socket_.fd(); }
    void start_dump();
    // Returns whether more is waiting.
    bool read();
    bool has_unread() const { return socket_.has_unread(); }

private:
    void dispatch(const nlmsghdr& message);
    void end_dump(bool complete);

    net::Family family_;
    Listener& listener_;
    netlink::EventSocket socket_;
    std::uint32_t sequence_ = 0;
    bool dumping_ = false;
};

}  // namespace xbabel::kernel
