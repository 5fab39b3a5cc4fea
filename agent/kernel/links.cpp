#include "xbabel/kernel/links.hpp"

#include <linux/if.h>
#include <linux/if_arp.h>
#include <linux/netconf.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include <algorithm>
#include <system_error>
#include <utility>

namespace xbabel::kernel {
namespace {

netlink::Message link_request(std::uint32_t index) {
    netlink::Message message(RTM_GETLINK, 0, ifinfomsg{.ifi_index = static_cast<int>(index)});
    message.put<std::uint32_t>(IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
    return message;
}

Link parse_link(const ifinfomsg& header, const netlink::AttributeList& attributes) {
    const auto flag = [&](unsigned bit) { return (header.ifi_flags & bit) != 0; };
    Link link;
    link.index = static_cast<std::uint32_t>(header.ifi_index);
    link.name = attributes.text(IFLA_IFNAME);
    link.kind = attributes.nested(IFLA_LINKINFO).text(IFLA_INFO_KIND);
    link.hardware_type = header.ifi_type;
    if (header.ifi_type == ARPHRD_ETHER) link.mac = attributes.get<net::MacAddress>(IFLA_ADDRESS);
    link.mtu = attributes.get<std::uint32_t>(IFLA_MTU).value_or(0);
    link.up = flag(IFF_UP);
    // IFF_RUNNING trails the carrier by as much as its event does; IFF_LOWER_UP does not.
    link.running = link.up && flag(IFF_LOWER_UP) && !flag(IFF_DORMANT) &&
                   attributes.get<std::uint8_t>(IFLA_OPERSTATE) != IF_OPER_DORMANT;
    link.loopback = flag(IFF_LOOPBACK);
    link.point_to_point = flag(IFF_POINTOPOINT);
    link.promiscuous = attributes.get<std::uint32_t>(IFLA_PROMISCUITY).value_or(0) != 0;
    link.resolves_neighbours = !flag(IFF_NOARP) && !link.loopback;
    link.master = attributes.get<std::uint32_t>(IFLA_MASTER).value_or(0);
    link.master_kind = attributes.nested(IFLA_LINKINFO).text(IFLA_INFO_SLAVE_KIND);
    if (!attributes.has(IFLA_LINK_NETNSID))
        link.parent = attributes.get<std::uint32_t>(IFLA_LINK).value_or(0);
    const netlink::AttributeList of_kind = attributes.nested(IFLA_LINKINFO).nested(IFLA_INFO_DATA);
    if (link.kind == "vlan") link.vlan_id = of_kind.get<std::uint16_t>(IFLA_VLAN_ID);
    if (link.kind == "macvlan" || link.kind == "macvtap")
        link.macvlan_mode = of_kind.get<std::uint32_t>(IFLA_MACVLAN_MODE).value_or(0);
    link.xdp_program = attributes.nested(IFLA_XDP).get<std::uint32_t>(IFLA_XDP_DRV_PROG_ID).value_or(0);
    link.generic_xdp = attributes.nested(IFLA_XDP).has(IFLA_XDP_SKB_PROG_ID);
    // As linkwatch_urgent_event() has it.
    link.reports_carrier_at_once =
        attributes.get<std::uint32_t>(IFLA_LINK).value_or(link.index) != link.index || link.kind == "bond" ||
        link.master_kind == "bond";
    return link;
}

}  // namespace

std::optional<Link> ask_link(netlink::RequestSocket& socket, std::uint32_t index) {
    std::optional<Link> link;
    socket.request(link_request(index), [&](const nlmsghdr& message) {
        link = parse_link(netlink::header_of<ifinfomsg>(message),
                          netlink::AttributeList::after<ifinfomsg>(message));
    });
    return link;
}

std::optional<net::Address> Link::link_local() const {
    for (const LinkAddress& each : addresses) {
        if (each.address.family() == net::Family::ipv6 && each.address.is_link_local() && !each.tentative) {
            return each.address;
        }
    }
    return std::nullopt;
}

std::optional<net::Address> Link::ipv4() const {
    for (const LinkAddress& each : addresses) {
        if (each.address.family() == net::Family::ipv4) return each.address;
    }
    return std::nullopt;
}

Links::Links()
    : events_(NETLINK_ROUTE, {RTNLGRP_LINK, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV4_NETCONF,
                              RTNLGRP_IPV6_NETCONF}) {
    const netlink::Outcome outcome = read_all();
    if (!outcome && outcome.error != EINTR) {
        throw std::system_error(outcome.error, std::generic_category(), "cannot list the network interfaces");
    }
    changed_.clear();
    losses_.clear();
}

// Events were lost, so any link may have bounced: all count as changed.
netlink::Outcome Links::read_all() {
    auto before = std::exchange(links_, {});
    losses_.emplace_back();
    for (const auto& [index, link] : before) changed_.insert(index);
    const auto handle = [this](const nlmsghdr& message) { apply(message); };
    netlink::Outcome outcome = requests_.dump(link_request(0), handle, [this] { links_.clear(); });
    if (outcome || outcome.error == EINTR) {
        const netlink::Outcome addresses =
            requests_.dump(netlink::Message(RTM_GETADDR, 0, ifaddrmsg{}), handle, [this] {
                for (auto& [index, link] : links_) link.addresses.clear();
            });
        if (!addresses) outcome = addresses;
    }
    out_of_step_ = !outcome;
    if (out_of_step_ && !before.empty()) links_ = std::move(before);
    return outcome;
}

std::vector<std::uint32_t> Links::process() {
    for (netlink::EventSocket::ReadResult progress{.more = true}; progress.more;) {
        progress = events_.read([this](const nlmsghdr& message) { apply(message); });
        out_of_step_ = out_of_step_ || progress.overflowed;
    }
    if (out_of_step_) read_all();
    const auto changed = std::exchange(changed_, {});
    return {changed.begin(), changed.end()};
}

std::vector<std::uint32_t> Links::poll(std::span<const std::uint32_t> indexes) {
    if (indexes.empty()) return process();
    // Queued events are older than the answers, so they go first.
    for (const std::uint32_t index : process()) changed_.insert(index);
    for (const std::uint32_t index : indexes) {
        requests_.request(link_request(index), [this](const nlmsghdr& message) { apply(message); });
    }
    return process();
}

const Link* find_link(const LinkMap& links, std::uint32_t index) {
    const auto found = links.find(index);
    return found == links.end() ? nullptr : &found->second;
}

const Link* find_link(const LinkMap& links, std::string_view name) {
    const auto found =
        std::ranges::find_if(links, [&](const auto& each) { return each.second.name == name; });
    return found == links.end() ? nullptr : &found->second;
}

void Links::apply(const nlmsghdr& message) {
    if (message.nlmsg_type == RTM_NEWLINK || message.nlmsg_type == RTM_DELLINK) apply_link(message);
    if (message.nlmsg_type == RTM_NEWADDR || message.nlmsg_type == RTM_DELADDR) apply_address(message);
    if (message.nlmsg_type == RTM_NEWNETCONF) apply_sysctl(message);
}

// A negative index stands for "all" or "default".
void Links::apply_sysctl(const nlmsghdr& message) {
    const int index =
        netlink::AttributeList::after<netconfmsg>(message).get<int>(NETCONFA_IFINDEX).value_or(-1);
    if (index > 0) {
        reconfigured_.insert(static_cast<std::uint32_t>(index));
    } else {
        for (const auto& [each, link] : links_) reconfigured_.insert(each);
    }
}

void Links::apply_link(const nlmsghdr& message) {
    const auto header = netlink::header_of<ifinfomsg>(message);
    const auto attributes = netlink::AttributeList::after<ifinfomsg>(message);
    // Bridges report on their ports, and wireless drivers on their scans, with the same message types.
    if (header.ifi_family != AF_UNSPEC || attributes.has(IFLA_WIRELESS)) return;
    Link link = parse_link(header, attributes);
    last_link_event_ = std::chrono::steady_clock::now();
    if (message.nlmsg_type == RTM_DELLINK) {
        links_.erase(link.index);
        changed_.insert(link.index);
        losses_.push_back({link.index});
        return;
    }
    Link& known = links_[link.index];
    // Nexthop objects go with the carrier, and a new MTU changes that of some routes.
    if (known.up && (!link.up || (known.running && !link.running) || known.mtu != link.mtu ||
                     known.master != link.master))
        losses_.push_back({link.index});
    link.addresses = known.addresses;
    if (link == known) return;
    changed_.insert(link.index);
    known = std::move(link);
}

void Links::apply_address(const nlmsghdr& message) {
    const auto header = netlink::header_of<ifaddrmsg>(message);
    const auto attributes = netlink::AttributeList::after<ifaddrmsg>(message);
    const auto family = netlink::family_of(header.ifa_family);
    const auto link = links_.find(header.ifa_index);
    if (!family || link == links_.end()) return;
    // With a peer, IFA_ADDRESS is the far end.
    const auto address = attributes.address(attributes.has(IFA_LOCAL) ? IFA_LOCAL : IFA_ADDRESS, *family);
    if (!address) return;

    const bool unproven = (header.ifa_flags & (IFA_F_TENTATIVE | IFA_F_OPTIMISTIC)) == IFA_F_TENTATIVE;
    const LinkAddress entry{
        *address, header.ifa_prefixlen, unproven || (header.ifa_flags & IFA_F_DADFAILED) != 0,
        (header.ifa_flags & IFA_F_DEPRECATED) != 0, (header.ifa_flags & IFA_F_PERMANENT) == 0};
    auto& addresses = link->second.addresses;
    const auto known = std::ranges::find_if(addresses, [&](const LinkAddress& each) {
        return each.address == entry.address && each.prefix_length == entry.prefix_length;
    });
    if (message.nlmsg_type == RTM_DELADDR) {
        losses_.push_back({header.ifa_index, *address});
        changed_.insert(header.ifa_index);
        if (known == addresses.end()) return;
        addresses.erase(known);
    } else if (known == addresses.end()) {
        addresses.push_back(entry);
    } else if (*known == entry) {
        return;
    } else {
        *known = entry;
    }
    changed_.insert(header.ifa_index);
}

}  // namespace xbabel::kernel
