// What a tunnel can carry without the packet's route, which a redirected packet lacks.
//
// A tunnel needs that route to return an ICMP error, above all for a packet that is too large for the path to
// its remote end. So the fast path sends into a tunnel only what fits that path, and leaves the rest to the
// kernel.
#pragma once

#include <chrono>

#include "survey/machine.hpp"

namespace xbabel::fastpath {

class TunnelReader {
public:
    ExitLimits read(const kernel::Link& link, const kernel::LinkMap& links);
    void forget(std::uint32_t ifindex) { send_errors_.erase(ifindex); }

private:
    struct SendErrors {
        std::uint64_t count = 0;
        std::chrono::steady_clock::time_point held_until;
    };

    ExitLimits limits_of_wireguard(std::uint32_t ifindex, std::uint64_t errors);

    netlink::RequestSocket requests_;
    std::map<std::uint32_t, SendErrors> send_errors_;
};

}  // namespace xbabel::fastpath
