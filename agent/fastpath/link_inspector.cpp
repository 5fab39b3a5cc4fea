#include "link_inspector.hpp"

#include <linux/genetlink.h>
#include <linux/netconf.h>
#include <linux/rtnetlink.h>

#include "netdev_family.hpp"
#include "xbabel/kernel/sysctl.hpp"

namespace xbabel::fastpath {
namespace {

IpSettings ipv4_settings(const kernel::Link& link, const MachineSysctls& all) {
    const auto own = [&](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv4, link.name, name);
    };
    const auto larger = [&](std::string_view name, std::optional<int> of_all) {
        return std::max(own(name).value_or(1), of_all.value_or(1));
    };
    const auto forwarding = own("forwarding");
    return {.enabled = forwarding.has_value(),
            .forwarding = forwarding.value_or(0) != 0,
            .forwarding_anywhere = all.ip_forward != 0,
            .mtu = link.mtu,
            .sends_redirects = larger("send_redirects", all.send_redirects) != 0,
            .rp_filter = larger("rp_filter", all.rp_filter),
            .checks_source_by_mark = larger("src_valid_mark", all.src_valid_mark) != 0,
            .keeps_priority = all.keeps_priority,
            .accepts_redirects =
                forwarding.value_or(0) != 0
                    ? own("accept_redirects").value_or(0) != 0 && all.accept_redirects.value_or(0) != 0
                    : larger("accept_redirects", all.accept_redirects) != 0,
            .unsupported = all.uses_pmtu ? "net.ipv4.ip_forward_use_pmtu" : ""};
}

// An interface's own `forwarding` only makes it behave as a router; it does not decide what is forwarded.
IpSettings ipv6_settings(const kernel::Link& link, const MachineSysctls& all) {
    const auto own = [&](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv6, link.name, name);
    };
    return {.enabled = own("disable_ipv6") == 0,
            .forwarding = all.forwards_ipv6 || own("force_forwarding").value_or(0) != 0,
            .forwarding_anywhere = all.forwards_ipv6,
            .mtu = std::min(link.mtu, static_cast<std::uint32_t>(own("mtu").value_or(0)))};
}

}  // namespace

MachineSysctls MachineSysctls::read() {
    const auto of_all = [](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv4, "all", name);
    };
    return {.ip_forward = kernel::read_sysctl("ipv4/ip_forward"),
            .send_redirects = of_all("send_redirects"),
            .accept_redirects = of_all("accept_redirects"),
            .rp_filter = of_all("rp_filter"),
            .src_valid_mark = of_all("src_valid_mark"),
            .keeps_priority = kernel::read_sysctl("ipv4/ip_forward_update_priority") == 0,
            .uses_pmtu = kernel::read_sysctl("ipv4/ip_forward_use_pmtu") != 0,
            .forwards_ipv6 = kernel::read_sysctl(net::Family::ipv6, "all", "forwarding").value_or(0) != 0};
}

LinkInspector::LinkInspector()
    : route_events_(NETLINK_ROUTE, {RTNLGRP_TC, RTNLGRP_IPV4_NETCONF, RTNLGRP_IPV6_NETCONF}, 1 << 20),
      netdev_events_(NETLINK_GENERIC, {}, 1 << 18),
      netdev_requests_(NETLINK_GENERIC) {
    find_netdev_family();
}

std::vector<int> LinkInspector::fds() const { return {route_events_.fd(), netdev_events_.fd()}; }

std::set<std::uint32_t> LinkInspector::process() {
    std::set<std::uint32_t> changed;
    const auto note = [&](int ifindex) { changed.insert(static_cast<std::uint32_t>(std::max(ifindex, 0))); };
    const auto drain = [&](netlink::EventSocket& socket, const netlink::MessageHandler& handle) {
        for (netlink::EventSocket::ReadResult progress{.more = true}; progress.more;) {
            progress = socket.read(handle);
            if (!progress.overflowed) continue;
            note(0);
            forget_qdiscs();
            needs_route_.clear();
        }
    };
    drain(route_events_, [&](const nlmsghdr& event) {
        switch (event.nlmsg_type) {
            case RTM_NEWNETCONF:
                return note(
                    netlink::AttributeList::after<netconfmsg>(event).get<int>(NETCONFA_IFINDEX).value_or(0));
            case RTM_NEWQDISC:
            case RTM_DELQDISC:
            case RTM_DELTCLASS:
            case RTM_NEWTFILTER:
            case RTM_DELTFILTER:
                note_tc_event(event);
                return note(netlink::header_of<tcmsg>(event).tcm_ifindex);  // negative for a shared block
            default:
                return;
        }
    });
    drain(netdev_events_, [&](const nlmsghdr& event) {
        note(
            netlink::AttributeList::after<genlmsghdr>(event).get<int>(netdev::ifindex_attribute).value_or(0));
    });
    return changed;
}

void LinkInspector::note_tc_event(const nlmsghdr& event) {
    const int ifindex = netlink::header_of<tcmsg>(event).tcm_ifindex;
    const bool adds_filter = event.nlmsg_type == RTM_NEWTFILTER;
    const bool adds_need = adds_filter && classifies_by_route(netlink::AttributeList::after<tcmsg>(event));
    const std::size_t forgotten = std::erase_if(needs_route_, [&](const auto& each) {
        return (ifindex < 0 || each.first == static_cast<std::uint32_t>(ifindex)) &&
               (each.second ? !adds_filter : adds_need);
    });
    if (forgotten != 0 || event.nlmsg_type == RTM_NEWQDISC || event.nlmsg_type == RTM_DELQDISC)
        forget_qdiscs();
}

void LinkInspector::forget_link(std::uint32_t ifindex) {
    send_errors_.erase(ifindex);
    needs_route_.erase(ifindex);
}

LinkFacts LinkInspector::facts_of(const kernel::Link& link, const kernel::Links& links,
                                  const MachineSysctls& all) {
    return {.sysctls_readable = all.ip_forward.has_value(),
            .ipv4 = ipv4_settings(link, all),
            .ipv6 = ipv6_settings(link, all),
            .driver = driver_of(link),
            .tc = traffic_control_of(link.index),
            .tunnel = limits_of_tunnel(link, links)};
}

}  // namespace xbabel::fastpath
