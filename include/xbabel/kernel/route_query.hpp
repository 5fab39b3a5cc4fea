// Asks the kernel for the route of one packet, as `ip route get` does. No packet is sent.
#pragma once

#include "xbabel/fib/route.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::kernel {

struct RouteQuery {
    net::Address dst;
    std::optional<net::Address> src;
    std::uint32_t iif = 0;  // zero for a packet that this machine sends
    std::uint32_t oif = 0;
    std::uint32_t mark = 0;
    std::uint16_t src_port = 0;  // if not zero, the packet is UDP
    std::uint16_t dst_port = 0;
};

// The MTU is the route's, or the path's once the kernel has learnt it. A packet that the kernel would drop
// gives Kind::reject, and a question that failed gives nothing.
std::optional<fib::Action> ask_route(netlink::RequestSocket& socket, const RouteQuery& query);

}  // namespace xbabel::kernel
