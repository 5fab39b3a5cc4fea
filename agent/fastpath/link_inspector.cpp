#include "link_inspector.hpp"

#include <linux/genetlink.h>
#include <linux/netconf.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include "netdev_family.hpp"
#include "xbabel/kernel/sysctl.hpp"

namespace xbabel::fastpath {
namespace {

IpSettings ipv4_settings(const kernel::Link& link) {
    const auto own = [&](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv4, link.name, name);
    };
    const auto larger = [&](std::string_view name) {
        return std::max(own(name).value_or(1),
                        kernel::read_sysctl(net::Family::ipv4, "all", name).value_or(1));
    };
    const auto forwarding = own("forwarding");
    return {.enabled = forwarding.has_value(),
            .forwarding = forwarding.value_or(0) != 0,
            .forwarding_anywhere = kernel::read_sysctl("ipv4/ip_forward") != 0,
            .mtu = link.mtu,
            .sends_redirects = larger("send_redirects") != 0,
            .rp_filter = larger("rp_filter"),
            .unsupported =
                kernel::read_sysctl("ipv4/ip_forward_use_pmtu") != 0 ? "net.ipv4.ip_forward_use_pmtu" : ""};
}

// An interface's own `forwarding` only makes it behave as a router; it does not decide what is forwarded.
IpSettings ipv6_settings(const kernel::Link& link) {
    const auto own = [&](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv6, link.name, name);
    };
    const bool anywhere = kernel::read_sysctl(net::Family::ipv6, "all", "forwarding").value_or(0) != 0;
    return {.enabled = own("disable_ipv6") == 0,
            .forwarding = anywhere || own("force_forwarding").value_or(0) != 0,
            .forwarding_anywhere = anywhere,
            .mtu = std::min(link.mtu, static_cast<std::uint32_t>(own("mtu").value_or(0)))};
}

netlink::Outcome read_filters(netlink::RequestSocket& socket, std::uint32_t ifindex, unsigned direction,
                              std::vector<TcFilter>& filters) {
    const tcmsg request{.tcm_ifindex = static_cast<int>(ifindex),
                        .tcm_parent = TC_H_MAKE(TC_H_CLSACT, direction)};
    const auto collect = [&](const nlmsghdr& message) {
        const auto header = netlink::header_of<tcmsg>(message);
        const auto attributes = netlink::AttributeList::after<tcmsg>(message);
        if (header.tcm_handle == 0) return;  // the heading of a priority
        TcFilter filter{static_cast<std::uint16_t>(header.tcm_info >> 16), header.tcm_handle};
        if (attributes.text(TCA_KIND) == "bpf") {
            filter.program = attributes.nested(TCA_OPTIONS).get<std::uint32_t>(TCA_BPF_ID).value_or(0);
        }
        filters.push_back(filter);
    };
    return socket.dump(netlink::Message(RTM_GETTFILTER, 0, request), collect, [&] { filters.clear(); });
}

}  // namespace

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
        }
    };
    drain(route_events_, [&](const nlmsghdr& event) {
        switch (event.nlmsg_type) {
            case RTM_NEWNETCONF:
                return note(
                    netlink::AttributeList::after<netconfmsg>(event).get<int>(NETCONFA_IFINDEX).value_or(0));
            case RTM_NEWQDISC:
            case RTM_DELQDISC:
                forget_qdiscs();
                [[fallthrough]];
            case RTM_NEWTFILTER:
            case RTM_DELTFILTER:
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

LinkFacts LinkInspector::facts_of(const kernel::Link& link) {
    return {.sysctls_readable = kernel::read_sysctl("ipv4/ip_forward").has_value(),
            .ipv4 = ipv4_settings(link),
            .ipv6 = ipv6_settings(link),
            .driver = driver_of(link),
            .tc = traffic_control_of(link.index)};
}

bool LinkInspector::read_qdiscs() {
    std::map<std::uint32_t, TrafficControl> qdiscs;
    const auto collect = [&](const nlmsghdr& message) {
        const auto header = netlink::header_of<tcmsg>(message);
        // The kernel's default qdiscs have no handle. They queue, and do not shape.
        if (header.tcm_handle == 0) return;
        TrafficControl& entry = qdiscs[static_cast<std::uint32_t>(header.tcm_ifindex)];
        std::string& kind = header.tcm_parent == TC_H_INGRESS ? entry.ingress_qdisc : entry.shaper;
        if (kind.empty()) kind = netlink::AttributeList::after<tcmsg>(message).text(TCA_KIND);
    };
    if (!route_requests_.dump(netlink::Message(RTM_GETQDISC, 0, tcmsg{}), collect, [&] { qdiscs.clear(); }))
        return false;
    qdiscs_ = std::move(qdiscs);
    return true;
}

TrafficControl LinkInspector::traffic_control_of(std::uint32_t ifindex) {
    if (!qdiscs_ && !read_qdiscs()) return {.readable = false};
    const auto found = qdiscs_->find(ifindex);
    if (found == qdiscs_->end()) return {};
    TrafficControl tc = found->second;
    if (!tc.ingress_qdisc.empty() &&
        !read_filters(route_requests_, ifindex, TC_H_MIN_INGRESS, tc.ingress_filters)) {
        tc.readable = false;
    }
    if (tc.ingress_qdisc == "clsact" &&
        !read_filters(route_requests_, ifindex, TC_H_MIN_EGRESS, tc.egress_filters)) {
        tc.egress_filters.assign(1, {});  // what cannot be read is taken for someone else's
    }
    return tc;
}

}  // namespace xbabel::fastpath
