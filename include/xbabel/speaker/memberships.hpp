// Keeps the Babel socket in its multicast group on each interface. The kernel forgets a membership whenever
// it sets up IPv6 on a link anew, as after an MTU under 1280, while the socket still counts it.
#pragma once

#include <map>

#include "xbabel/netlink/socket.hpp"
#include "xbabel/speaker/babel_socket.hpp"

namespace xbabel::speaker {

class Memberships {
public:
    Memberships(BabelSocket& socket, const net::Address& group) : socket_(socket), group_(group) {}

    // Joins, or makes sure that the kernel still has the membership.
    void keep(std::uint32_t ifindex);
    void leave(std::uint32_t ifindex);
    void retry();

    // The interfaces that could not join, and why.
    const std::map<std::uint32_t, std::error_code>& refused() const { return refused_; }
    std::uint64_t repairs() const { return repairs_; }

private:
    bool is_lost(std::uint32_t ifindex);

    BabelSocket& socket_;
    net::Address group_;
    netlink::RequestSocket requests_;
    std::map<std::uint32_t, std::error_code> refused_;
    std::uint64_t repairs_ = 0;
};

}  // namespace xbabel::speaker
