#include "survey/known_drivers.hpp"

#include <algorithm>
#include <span>
#include <string_view>

namespace xbabel::fastpath {
namespace {

// NETDEV_XDP_ACT_* of Linux 6.3, which Debian 12's headers lack.
constexpr std::uint64_t xdp_redirect = 2;
constexpr std::uint64_t xdp_transmit = 4;
constexpr std::uint64_t xdp_multi_buffer = 32;

// From the sources of Linux 6.1 and 6.12. The first two stand in for the report that 6.1 lacks. With a driver
// that does not both act on XDP_REDIRECT and transmit redirected frames, a packet could vanish unseen.
constexpr std::string_view redirect_on_6_1[] = {
    "atlantic", "bnxt_en", "cpsw",   "ena",  "fsl_dpaa2_eth", "fsl_enetc", "hv_netvsc",
    "i40e",     "ice",     "igb",    "igc",  "ixgbe",         "mana",      "mlx5_core",
    "mvneta",   "mvpp2",   "netsec", "qede", "sfc",           "virtio_net"};
// mlx5 has it only outside its default mode.
constexpr std::string_view multi_buffer_on_6_1[] = {"atlantic", "bnxt_en", "mvneta", "veth"};
constexpr std::string_view swap_in_place[] = {
    "atlantic", "cpsw", "ena",       "hv_netvsc", "i40e",  "ice", "igb",  "ionic",
    "ixgbe",    "mana", "mlx5_core", "mvneta",    "mvpp2", "sfc", "veth", "virtio_net"};
// Others, such as i40e and atlantic, report a filter but let every tag in while no VLAN is configured.
constexpr std::string_view filter_tags[] = {"igb", "ixgbe", "mlx5_core"};

}  // namespace

NicDriver assess_driver(const DriverReport& report) {
    const auto is_among = [&](std::span<const std::string_view> names) {
        return std::ranges::count(names, report.name) != 0;
    };
    const auto has = [&](std::uint64_t feature, std::span<const std::string_view> on_6_1) {
        return report.xdp_features ? (*report.xdp_features & feature) != 0 : is_among(on_6_1);
    };
    // Whether a veth transmits depends on its peer, of which 6.1 says nothing.
    return {.name = report.name,
            .xdp_redirects = has(xdp_redirect, redirect_on_6_1) || report.name == "veth",
            .xdp_transmits = has(xdp_transmit, redirect_on_6_1),
            .strips_vlan_tags = report.strips_vlan_tags,
            .filters_vlan_tags = report.claims_vlan_filter && is_among(filter_tags),
            .multi_buffer = has(xdp_multi_buffer, multi_buffer_on_6_1),
            .swaps_in_place = is_among(swap_in_place)};
}

}  // namespace xbabel::fastpath
