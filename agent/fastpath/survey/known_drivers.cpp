#include "survey/known_drivers.hpp"

#include <algorithm>
#include <array>
#include <string_view>

namespace xbabel::fastpath {
namespace {

// NETDEV_XDP_ACT_* of Linux 6.3, which Debian 12's headers lack.
constexpr std::uint64_t xdp_redirect = 2;
constexpr std::uint64_t xdp_transmit = 4;
constexpr std::uint64_t xdp_multi_buffer = 32;

enum DriverTrait : std::uint8_t {
    // These two stand in for the report that Linux 6.1 lacks. With a driver that does not both act on
    // XDP_REDIRECT and transmit redirected frames, a packet could vanish unseen.
    redirects_on_6_1 = 1,
    multi_buffer_on_6_1 = 2,
    swaps = 4,
    // Others, such as i40e and atlantic, report a filter but let every tag in while no VLAN is configured.
    filters_tags = 8,
};

struct KnownDriver {
    std::string_view name;
    int traits = 0;
};

// From the sources of Linux 6.1 and 6.12. On 6.1, mlx5 has multi-buffer XDP only outside its default mode.
constexpr std::array<KnownDriver, 22> known_drivers = {{
    {"atlantic", redirects_on_6_1 | multi_buffer_on_6_1 | swaps},
    {"bnxt_en", redirects_on_6_1 | multi_buffer_on_6_1},
    {"cpsw", redirects_on_6_1 | swaps},
    {"ena", redirects_on_6_1 | swaps},
    {"fsl_dpaa2_eth", redirects_on_6_1},
    {"fsl_enetc", redirects_on_6_1},
    {"hv_netvsc", redirects_on_6_1 | swaps},
    {"i40e", redirects_on_6_1 | swaps},
    {"ice", redirects_on_6_1 | swaps},
    {"igb", redirects_on_6_1 | swaps | filters_tags},
    {"igc", redirects_on_6_1},
    {"ionic", swaps},
    {"ixgbe", redirects_on_6_1 | swaps | filters_tags},
    {"mana", redirects_on_6_1 | swaps},
    {"mlx5_core", redirects_on_6_1 | swaps | filters_tags},
    {"mvneta", redirects_on_6_1 | multi_buffer_on_6_1 | swaps},
    {"mvpp2", redirects_on_6_1 | swaps},
    {"netsec", redirects_on_6_1},
    {"qede", redirects_on_6_1},
    {"sfc", redirects_on_6_1 | swaps},
    {"veth", multi_buffer_on_6_1 | swaps},
    {"virtio_net", redirects_on_6_1 | swaps},
}};

}  // namespace

NicDriver assess_driver(const DriverReport& report) {
    const auto known = std::ranges::find(known_drivers, report.name, &KnownDriver::name);
    const int traits = known == known_drivers.end() ? 0 : known->traits;
    const auto has = [&](std::uint64_t feature, DriverTrait on_6_1) {
        return report.xdp_features ? (*report.xdp_features & feature) != 0 : (traits & on_6_1) != 0;
    };
    // Whether a veth transmits depends on its peer, of which 6.1 says nothing.
    return {.name = report.name,
            .xdp_redirects = has(xdp_redirect, redirects_on_6_1) || report.name == "veth",
            .xdp_transmits = has(xdp_transmit, redirects_on_6_1),
            .strips_vlan_tags = report.strips_vlan_tags,
            .filters_vlan_tags = report.claims_vlan_filter && (traits & filters_tags) != 0,
            .multi_buffer = has(xdp_multi_buffer, multi_buffer_on_6_1),
            .swaps_in_place = (traits & swaps) != 0};
}

}  // namespace xbabel::fastpath
