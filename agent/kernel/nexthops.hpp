// Nexthop objects. With net.ipv4.nexthop_compat_mode at 0, the kernel reports a route that uses one by the
// object's number alone, and says nothing of the route when the object changes.
#pragma once

#include <map>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {

class Nexthops {
public:
    Nexthops() : socket_(NETLINK_ROUTE) {}

    // The route of `message` with its object's hops spelt out, or nothing if the message needs no such help.
    // The route stays the kernel's to forward, as its hops may change before the next dump has been read.
    std::optional<TableRoute> resolve(const nlmsghdr& message);

    // Whether a route has been resolved through this object since forget().
    bool is_in_use(std::uint32_t id) const { return known_.contains(id); }
    void forget() { known_.clear(); }

private:
    using Buffer = std::vector<std::uint8_t>;

    // The payload of the object's RTM_NEWNEXTHOP. It is empty if the object has gone.
    netlink::Bytes object(std::uint32_t id);
    void append_group(Buffer& route, netlink::Bytes group, unsigned route_family);

    netlink::RequestSocket socket_;
    std::map<std::uint32_t, Buffer> known_;
};

}  // namespace xbabel::kernel
