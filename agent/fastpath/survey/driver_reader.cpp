#include "survey/driver_reader.hpp"

#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/if.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>

#include <cstring>

namespace xbabel::fastpath {
namespace {

// The generic netlink family "netdev" of Linux 6.3, which Debian 12's headers lack.
constexpr std::uint8_t get_command = 1;
constexpr int ifindex_attribute = 1;
constexpr int xdp_features_attribute = 3;

// Any socket takes these.
bool ask_ethtool(int socket, const kernel::Link& link, void* command) {
    ifreq request{};
    link.name.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_data = static_cast<char*>(command);
    return ::ioctl(socket, SIOCETHTOOL, &request) == 0;
}

// Features have names, and no fixed numbers.
std::set<std::string> active_features(int socket, const kernel::Link& link) {
    constexpr std::uint32_t blocks = 8;
    std::array<std::uint32_t, 5> count = {ETHTOOL_GSSET_INFO, 0};  // an ethtool_sset_info and one result
    constexpr std::uint64_t feature_names = 1U << ETH_SS_FEATURES;
    std::memcpy(&count[2], &feature_names, sizeof(feature_names));
    if (!ask_ethtool(socket, link, count.data()) || count[4] > blocks * 32) return {};

    struct {
        std::array<std::uint32_t, 3> header = {ETHTOOL_GSTRINGS, ETH_SS_FEATURES, 0};
        std::array<std::array<char, ETH_GSTRING_LEN>, blocks * 32> names{};
    } strings;
    struct {
        std::array<std::uint32_t, 2> header = {ETHTOOL_GFEATURES, blocks};
        std::array<ethtool_get_features_block, blocks> values{};
    } features;
    if (!ask_ethtool(socket, link, &strings) || !ask_ethtool(socket, link, &features)) return {};
    std::set<std::string> active;
    for (std::uint32_t bit = 0; bit < count[4]; ++bit) {
        if (((features.values[bit / 32].active >> (bit % 32)) & 1) != 0)
            active.insert(strings.names[bit].data());
    }
    return active;
}

// 802.1Q and 802.1ad tags have settings of their own, and "rx-all" turns the filters off.
void read_tag_handling(int socket, const kernel::Link& link, DriverReport& report) {
    ethtool_value flags{.cmd = ETHTOOL_GFLAGS};
    report.strips_vlan_tags = !ask_ethtool(socket, link, &flags) || (flags.data & ETH_FLAG_RXVLAN) != 0;
    if (!link.kind.empty()) return;
    const std::set<std::string> features = active_features(socket, link);
    const bool strips_outer = features.contains("rx-vlan-stag-hw-parse");
    report.strips_vlan_tags = report.strips_vlan_tags || strips_outer;
    report.claims_vlan_filter = features.contains("rx-vlan-filter") && !features.contains("rx-all") &&
                                (!strips_outer || features.contains("rx-vlan-stag-filter"));
}

}  // namespace

DriverReader::DriverReader() {
    netlink::Message request(GENL_ID_CTRL, 0, genlmsghdr{.cmd = CTRL_CMD_GETFAMILY, .version = 1});
    requests_.request(request.put_text(CTRL_ATTR_FAMILY_NAME, "netdev"), [this](const nlmsghdr& reply) {
        const auto attributes = netlink::AttributeList::after<genlmsghdr>(reply);
        netdev_family_ = attributes.get<std::uint16_t>(CTRL_ATTR_FAMILY_ID);
        attributes.nested(CTRL_ATTR_MCAST_GROUPS).for_each([this](int, netlink::Bytes value) {
            const netlink::AttributeList group(value);
            if (group.text(CTRL_ATTR_MCAST_GRP_NAME) != "mgmt") return;
            events_.join(group.get<int>(CTRL_ATTR_MCAST_GRP_ID).value_or(0));
        });
    });
}

void DriverReader::read_events(std::set<std::uint32_t>& stale) {
    const bool overflowed = events_.drain([&](const nlmsghdr& event) {
        stale.insert(netlink::AttributeList::after<genlmsghdr>(event)
                         .get<std::uint32_t>(ifindex_attribute)
                         .value_or(0));
    });
    if (overflowed) stale.insert(0);
}

NicDriver DriverReader::read(const kernel::Link& link) {
    if (!link.mac) return {};
    DriverReport report;
    const int socket = requests_.fd();
    ethtool_drvinfo info{.cmd = ETHTOOL_GDRVINFO};
    if (ask_ethtool(socket, link, &info))
        report.name.assign(info.driver, ::strnlen(info.driver, sizeof(info.driver)));
    read_tag_handling(socket, link, report);
    if (!netdev_family_) return assess_driver(report);

    report.xdp_features = 0;
    netlink::Message request(*netdev_family_, 0, genlmsghdr{.cmd = get_command, .version = 1});
    requests_.request(request.put(ifindex_attribute, link.index), [&](const nlmsghdr& reply) {
        const auto attributes = netlink::AttributeList::after<genlmsghdr>(reply);
        report.xdp_features = attributes.get<std::uint64_t>(xdp_features_attribute).value_or(0);
    });
    return assess_driver(report);
}

}  // namespace xbabel::fastpath
