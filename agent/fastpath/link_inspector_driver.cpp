// What a link's driver can do. Nothing here changes a setting.
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/if.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>

#include "link_inspector.hpp"
#include "netdev_family.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

// Those of Linux 6.1 that both act on XDP_REDIRECT and transmit redirected frames. With any other, a
// redirected packet could vanish unseen.
constexpr std::array<std::string_view, 20> redirecting_drivers = {
    "atlantic", "bnxt_en", "cpsw",   "ena",  "fsl_dpaa2_eth", "fsl_enetc", "hv_netvsc",
    "i40e",     "ice",     "igb",    "igc",  "ixgbe",         "mana",      "mlx5_core",
    "mvneta",   "mvpp2",   "netsec", "qede", "sfc",           "virtio_net"};

// Any socket takes these.
bool ask_ethtool(int socket, const kernel::Link& link, void* command) {
    ifreq request{};
    link.name.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_data = static_cast<char*>(command);
    return ::ioctl(socket, SIOCETHTOOL, &request) == 0;
}

// Features have names, and no fixed numbers.
bool feature_is_on(int socket, const kernel::Link& link, std::string_view feature) {
    constexpr std::uint32_t blocks = 8;
    std::array<std::uint32_t, 5> count = {ETHTOOL_GSSET_INFO, 0};  // an ethtool_sset_info and one result
    constexpr std::uint64_t feature_names = 1U << ETH_SS_FEATURES;
    std::memcpy(&count[2], &feature_names, sizeof(feature_names));
    if (!ask_ethtool(socket, link, count.data()) || count[4] > blocks * 32) return false;

    struct {
        std::array<std::uint32_t, 3> header = {ETHTOOL_GSTRINGS, ETH_SS_FEATURES, 0};
        std::array<std::array<char, ETH_GSTRING_LEN>, blocks * 32> names{};
    } strings;
    struct {
        std::array<std::uint32_t, 2> header = {ETHTOOL_GFEATURES, blocks};
        std::array<ethtool_get_features_block, blocks> values{};
    } features;
    if (!ask_ethtool(socket, link, &strings) || !ask_ethtool(socket, link, &features)) return false;
    for (std::uint32_t bit = 0; bit < count[4]; ++bit) {
        if (strings.names[bit].data() == feature)
            return ((features.values[bit / 32].active >> (bit % 32)) & 1) != 0;
    }
    return false;
}

netlink::Message xdp_request(std::uint32_t ifindex, int program, std::uint32_t flags) {
    netlink::Message message(RTM_SETLINK, 0, ifinfomsg{.ifi_index = static_cast<int>(ifindex)});
    message.nest(IFLA_XDP,
                 [&] { message.put(IFLA_XDP_FD, program).put(IFLA_XDP_FLAGS, flags | XDP_FLAGS_DRV_MODE); });
    return message;
}

}  // namespace

void LinkInspector::find_netdev_family() {
    netlink::Message request(GENL_ID_CTRL, 0, genlmsghdr{.cmd = CTRL_CMD_GETFAMILY, .version = 1});
    netdev_requests_.request(
        request.put_text(CTRL_ATTR_FAMILY_NAME, "netdev"), [this](const nlmsghdr& reply) {
            const auto attributes = netlink::AttributeList::after<genlmsghdr>(reply);
            netdev_family_ = attributes.get<std::uint16_t>(CTRL_ATTR_FAMILY_ID);
            attributes.nested(CTRL_ATTR_MCAST_GROUPS).for_each([this](int, netlink::Bytes value) {
                const netlink::AttributeList group(value);
                if (group.text(CTRL_ATTR_MCAST_GRP_NAME) != "mgmt") return;
                netdev_events_.join(group.get<int>(CTRL_ATTR_MCAST_GRP_ID).value_or(0));
            });
        });
}

NicDriver LinkInspector::driver_of(const kernel::Link& link) {
    NicDriver driver;
    if (!link.mac) return driver;
    const int socket = route_requests_.fd();
    ethtool_drvinfo info{.cmd = ETHTOOL_GDRVINFO};
    if (ask_ethtool(socket, link, &info))
        driver.name.assign(info.driver, ::strnlen(info.driver, sizeof(info.driver)));
    ethtool_value flags{.cmd = ETHTOOL_GFLAGS};
    driver.strips_vlan_tags = !ask_ethtool(socket, link, &flags) || (flags.data & ETH_FLAG_RXVLAN) != 0;
    driver.filters_vlan_tags = link.kind.empty() && feature_is_on(socket, link, "rx-vlan-filter");

    if (!netdev_family_) {
        driver.xdp_transmits =
            std::ranges::find(redirecting_drivers, driver.name) != redirecting_drivers.end();
        driver.xdp_redirects = driver.xdp_transmits || link.kind == "veth";
        return driver;
    }
    netlink::Message request(*netdev_family_, 0, genlmsghdr{.cmd = netdev::get_command, .version = 1});
    netdev_requests_.request(request.put(netdev::ifindex_attribute, link.index), [&](const nlmsghdr& reply) {
        const std::uint64_t features = netlink::AttributeList::after<genlmsghdr>(reply)
                                           .get<std::uint64_t>(netdev::xdp_features_attribute)
                                           .value_or(0);
        driver.xdp_redirects = (features & netdev::xdp_redirect) != 0;
        driver.xdp_transmits = (features & netdev::xdp_transmit) != 0;
    });
    return driver;
}

std::string LinkInspector::explain_xdp_refusal(std::uint32_t ifindex, int program) {
    const netlink::Outcome outcome =
        route_requests_.request(xdp_request(ifindex, program, XDP_FLAGS_UPDATE_IF_NOEXIST));
    if (outcome) route_requests_.request(xdp_request(ifindex, -1, 0));
    return net::printable(outcome.detail);
}

}  // namespace xbabel::fastpath
