// The generic netlink family "netdev" of Linux 6.3, which Debian 12's headers lack.
#pragma once

#include <cstdint>

namespace xbabel::fastpath::netdev {

constexpr std::uint8_t get_command = 1;
constexpr int ifindex_attribute = 1;
constexpr int xdp_features_attribute = 3;
constexpr std::uint64_t xdp_redirect = 2;
constexpr std::uint64_t xdp_transmit = 4;
constexpr std::uint64_t xdp_multi_buffer = 32;

}  // namespace xbabel::fastpath::netdev
