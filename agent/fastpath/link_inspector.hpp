// What the fast path must know about a link beyond kernel::Link: its driver, its qdiscs and its sysctls.
#pragma once

#include "xbabel/kernel/links.hpp"

namespace xbabel::fastpath {

struct NicDriver {
    std::string name;
    // Linux says so from 6.3 on. Before that, they are true for the drivers that are known to have both.
    bool xdp_redirects = false;
    bool xdp_transmits = false;
    bool strips_vlan_tags = false;   // so XDP takes a tagged frame for an untagged one
    bool filters_vlan_tags = false;  // so frames of VLANs that are not configured never arrive
};

struct TcFilter {
    std::uint16_t priority = 0;
    std::uint32_t handle = 0;
    std::uint32_t program = 0;  // the id, for a BPF filter
};

struct TrafficControl {
    bool readable = true;
    std::string shaper;         // the kind of an egress qdisc that someone added
    std::string ingress_qdisc;  // "clsact", "ingress" or empty
    std::vector<TcFilter> ingress_filters;
    std::vector<TcFilter> egress_filters;
};

struct IpSettings {
    bool enabled = false;  // the family exists on this link
    bool forwarding = false;
    bool forwarding_anywhere = false;  // the machine's main switch
    std::uint32_t mtu = 0;
    bool sends_redirects = true;
    int rp_filter = 0;
    std::string unsupported;  // a sysctl that is on, and whose effect the fast path lacks
};

struct LinkFacts {
    bool sysctls_readable = true;
    IpSettings ipv4;
    IpSettings ipv6;
    NicDriver driver;
    TrafficControl tc;
};

class LinkInspector {
public:
    // Throws std::system_error.
    LinkInspector();

    std::vector<int> fds() const;
    // The links whose facts may have changed; index 0 stands for all. Some changes send no event, so callers
    // also ask again from time to time.
    std::set<std::uint32_t> process();

    LinkFacts facts_of(const kernel::Link& link);
    TrafficControl traffic_control_of(std::uint32_t ifindex);
    // Call when a link appears or leaves.
    void forget_qdiscs() { qdiscs_.reset(); }

    // A BPF link reports a bare errno. This repeats a failed native attachment over netlink, for the driver's
    // own words.
    std::string explain_xdp_refusal(std::uint32_t ifindex, int program);

private:
    void find_netdev_family();
    NicDriver driver_of(const kernel::Link& link);
    bool read_qdiscs();

    netlink::EventSocket route_events_;
    netlink::RequestSocket route_requests_;
    netlink::EventSocket netdev_events_;
    netlink::RequestSocket netdev_requests_;
    std::optional<std::uint16_t> netdev_family_;
    std::optional<std::map<std::uint32_t, TrafficControl>> qdiscs_;
};

}  // namespace xbabel::fastpath
