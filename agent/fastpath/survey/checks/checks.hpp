// The checks behind ObstacleMonitor. Each reads one subsystem, and throws std::system_error if it cannot.
#pragma once

#include <set>
#include <system_error>

#include "xbabel/fastpath/obstacle.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::fastpath {

struct Findings {
    std::vector<Obstacle> obstacles;
    std::set<net::Family> nat_hooks;  // with or without rules

    friend bool operator==(const Findings&, const Findings&) = default;
};

Findings check_nftables();
Findings check_legacy_iptables();
Findings check_ipvs();
// Connections stay translated after their rule has gone, for as long as the NAT hooks are there.
Findings check_translated_connections(const std::set<net::Family>& families);
Findings check_ipsec();

// Whether an event can change what the check finds.
bool concerns_nftables(const nlmsghdr& event);

Obstacle firewall_obstacle(std::optional<net::Family> family, std::string detail);

inline void require_success(const netlink::Outcome& outcome) {
    if (!outcome) throw std::system_error(outcome.error, std::generic_category());
}

}  // namespace xbabel::fastpath
