// Watches for whatever the kernel applies to forwarded packets beside its routes: netfilter and IPsec.
#pragma once

#include "survey/machine.hpp"

namespace xbabel::fastpath {

class ObstacleMonitor {
public:
    ObstacleMonitor();
    ObstacleMonitor(const ObstacleMonitor&) = delete;
    ObstacleMonitor& operator=(const ObstacleMonitor&) = delete;
    ~ObstacleMonitor();

    std::vector<int> fds() const;
    // Call when a descriptor is readable, and ten times a second for the checks that send no events. What
    // cannot be read is an obstacle, not an error.
    void update(Machine& machine);
    // Makes the next update() take account of every commit so far, however costly the last look was.
    void hurry_nftables();
    // On older kernels a chain follows its renamed interface without an event, so it must be read again.
    void notice_rename();

private:
    struct Check;

    std::vector<Check> checks_;
    std::set<net::Family> nat_families_;  // with hooks, and without rules
};

}  // namespace xbabel::fastpath
