// Asks what a link's driver can do. Nothing here changes a setting.
#pragma once

#include "survey/machine.hpp"

namespace xbabel::fastpath {

class DriverReader {
public:
    DriverReader();

    int fd() const { return events_.fd(); }
    // Adds the links whose drivers have changed. Index 0 stands for all.
    void read_events(std::set<std::uint32_t>& stale);
    NicDriver read(const kernel::Link& link);

private:
    netlink::EventSocket events_{NETLINK_GENERIC, {}, 1 << 18};
    netlink::RequestSocket requests_{NETLINK_GENERIC};
    std::optional<std::uint16_t> netdev_family_;
};

}  // namespace xbabel::fastpath
