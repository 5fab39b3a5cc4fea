// What the operator says of one uplink. The list of them is in the order of preference.
#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::uplink {

using Duration = std::chrono::microseconds;
using Time = std::chrono::steady_clock::time_point;

// The kernel metric of the routes that serve uplinks. It is below those of DHCP clients, and it tells a
// successor that they are not Babel's.
inline constexpr std::uint32_t route_metric = 4;

inline constexpr std::size_t max_uplinks = 16;
inline constexpr std::size_t max_sources = 64;  // fixed ones of an uplink; delegated ones of the machine
inline constexpr std::size_t max_targets = 16;
inline constexpr std::uint16_t max_announced_metric = 5000;

struct Settings {
    std::string interface;
    std::vector<net::Prefix> sources;
    bool follows_delegation = true;
    std::vector<net::Prefix> delegated_within;  // the ISP's own blocks
    bool is_default = true;                     // it may serve as the plain default
    std::uint16_t metric = 0;                   // of what is announced

    std::vector<net::Address> targets;
    Duration probe_interval = std::chrono::seconds(1);
    unsigned probe_failures = 3;
    Duration recovery_time = std::chrono::seconds(5);

    friend bool operator==(const Settings&, const Settings&) = default;
};

}  // namespace xbabel::uplink
