// What the fast path must know about a link beyond kernel::Link: its driver, its qdiscs, its sysctls and,
// for a tunnel, its path.
#pragma once

#include <chrono>

#include "drivers.hpp"
#include "xbabel/kernel/links.hpp"

namespace xbabel::fastpath {

struct TcFilter {
    std::uint16_t priority = 0;
    std::uint32_t handle = 0;
    std::uint32_t program = 0;  // the id, for a BPF filter
    bool needs_route = false;
};

// Whether a filter reads the packet's route, or is of a kind that is not known.
bool classifies_by_route(const netlink::AttributeList& filter);

struct TrafficControl {
    bool readable = true;
    std::string shaper;         // the kind of an egress qdisc that someone added
    std::string ingress_qdisc;  // "clsact", "ingress" or empty
    std::vector<TcFilter> ingress_filters;
    std::vector<TcFilter> egress_filters;
    bool needs_route = false;  // a filter on the way out does
};

struct IpSettings {
    bool enabled = false;  // the family exists on this link
    bool forwarding = false;
    bool forwarding_anywhere = false;  // the machine's main switch
    std::uint32_t mtu = 0;
    bool sends_redirects = true;
    int rp_filter = 0;
    bool checks_source_by_mark = false;
    bool keeps_priority = false;
    bool accepts_redirects = false;  // which change a route without an event
    std::string unsupported;         // a sysctl that is on, and whose effect the fast path lacks
};

// What a link can send that comes without its route, as a redirected packet does.
struct ExitLimits {
    std::uint32_t mtu = UINT32_MAX;
    std::string refusal;  // why it can send nothing

    friend bool operator==(const ExitLimits&, const ExitLimits&) = default;
};

// The sysctls that are the same for every link. They are half of those that a link depends on, so links that
// are looked at together share one reading.
struct MachineSysctls {
    static MachineSysctls read();

    std::optional<int> ip_forward;
    std::optional<int> send_redirects;
    std::optional<int> accept_redirects;
    std::optional<int> rp_filter;
    std::optional<int> src_valid_mark;
    bool keeps_priority = false;
    bool uses_pmtu = false;
    bool forwards_ipv6 = false;
};

struct LinkFacts {
    bool sysctls_readable = true;
    IpSettings ipv4;
    IpSettings ipv6;
    NicDriver driver;
    TrafficControl tc;
    ExitLimits tunnel;
};

class LinkInspector {
public:
    // Throws std::system_error.
    LinkInspector();

    std::vector<int> fds() const;
    // The links whose facts may have changed; index 0 stands for all. Some changes send no event, so callers
    // also ask again from time to time.
    std::set<std::uint32_t> process();

    LinkFacts facts_of(const kernel::Link& link, const kernel::Links& links, const MachineSysctls& all);
    TrafficControl traffic_control_of(std::uint32_t ifindex);
    // Call when a link appears or leaves.
    void forget_qdiscs() { qdiscs_.reset(); }
    void forget_link(std::uint32_t ifindex);

    // A BPF link reports a bare errno. This repeats a failed native attachment over netlink, for the driver's
    // own words.
    std::string explain_xdp_refusal(std::uint32_t ifindex, int program);

private:
    struct SendErrors {
        std::uint64_t count = 0;
        std::chrono::steady_clock::time_point held_until;
    };

    void find_netdev_family();
    NicDriver driver_of(const kernel::Link& link);
    bool read_qdiscs();
    void note_tc_event(const nlmsghdr& event);
    ExitLimits limits_of_tunnel(const kernel::Link& link, const kernel::Links& links);
    ExitLimits limits_of_wireguard(std::uint32_t ifindex, std::uint64_t errors);

    netlink::EventSocket route_events_;
    netlink::RequestSocket route_requests_;
    netlink::EventSocket netdev_events_;
    netlink::RequestSocket netdev_requests_;
    std::optional<std::uint16_t> netdev_family_;
    std::optional<std::map<std::uint32_t, TrafficControl>> qdiscs_;
    std::map<std::uint32_t, bool> needs_route_;  // of the links with a shaper
    std::map<std::uint32_t, SendErrors> send_errors_;
};

}  // namespace xbabel::fastpath
