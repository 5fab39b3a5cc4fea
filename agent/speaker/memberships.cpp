#include "xbabel/speaker/memberships.hpp"

#include <linux/rtnetlink.h>
#include <sys/socket.h>

namespace xbabel::speaker {

bool Memberships::is_lost(std::uint32_t ifindex) {
    bool found = false;
    const auto look = [&](const nlmsghdr& message) {
        const auto attributes = netlink::AttributeList::after<ifaddrmsg>(message);
        found = found || attributes.address(IFA_MULTICAST, net::Family::ipv6) == group_;
    };
    const ifaddrmsg filter{.ifa_family = AF_INET6, .ifa_index = ifindex};
    return requests_.dump(netlink::Message(RTM_GETMULTICAST, 0, filter), look) && !found;
}

void Memberships::keep(std::uint32_t ifindex) {
    std::error_code error = socket_.join(ifindex);
    if (error == std::errc::address_in_use) {
        if (!is_lost(ifindex)) return;
        ++repairs_;
        socket_.leave(ifindex);
        error = socket_.join(ifindex);
    }
    if (error) {
        refused_[ifindex] = error;
    } else {
        refused_.erase(ifindex);
    }
}

void Memberships::leave(std::uint32_t ifindex) {
    socket_.leave(ifindex);
    refused_.erase(ifindex);
}

void Memberships::retry() {
    for (const auto& [ifindex, error] : std::exchange(refused_, {})) keep(ifindex);
}

}  // namespace xbabel::speaker
