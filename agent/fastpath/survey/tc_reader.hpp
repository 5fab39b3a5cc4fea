// Reads the qdiscs and tc filters of the links.
#pragma once

#include "survey/machine.hpp"

namespace xbabel::fastpath {

class TcReader {
public:
    // For RTM_*QDISC, RTM_*TCLASS and RTM_*TFILTER.
    void note_event(const nlmsghdr& event);
    // Call when a qdisc may have come or gone without an event that has been noted.
    void forget_qdiscs() { qdiscs_.reset(); }
    void forget_all() {
        forget_qdiscs();
        filter_needs_.clear();
    }
    TrafficControl read(std::uint32_t ifindex);

private:
    bool read_qdiscs();

    netlink::RequestSocket requests_;
    std::optional<std::map<std::uint32_t, TrafficControl>> qdiscs_;
    std::map<std::uint32_t, TcNeeds> filter_needs_;  // of the links with a shaper
};

}  // namespace xbabel::fastpath
