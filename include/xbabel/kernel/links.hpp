// Follows the kernel's network interfaces and their addresses.
#pragma once

#include <chrono>
#include <map>
#include <set>
#include <utility>

#include "xbabel/net/prefix.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::kernel {

struct LinkAddress {
    net::Address address;
    std::uint8_t prefix_length = 0;
    bool tentative = false;   // duplicate address detection is running, or has failed
    bool deprecated = false;  // its preferred lifetime is over
    bool expires = false;

    net::Prefix network() const { return {address, prefix_length}; }

    friend bool operator==(const LinkAddress&, const LinkAddress&) = default;
};

struct Link {
    std::uint32_t index = 0;
    std::string name;                 // outside text
    std::string kind;                 // "veth", "bridge", "wireguard"; empty for hardware
    std::uint16_t hardware_type = 0;  // ARPHRD_*
    std::optional<net::MacAddress> mac;
    std::uint32_t mtu = 0;
    bool up = false;       // set by the administrator
    bool running = false;  // up, with carrier, and not dormant
    bool loopback = false;
    bool point_to_point = false;
    bool promiscuous = false;
    bool resolves_neighbours = false;  // by ARP or neighbour discovery
    std::uint32_t master = 0;          // the bridge, bond or VRF that it is a port of
    std::string master_kind;
    std::uint32_t parent = 0;  // the link in this namespace that it is stacked on, or its veth peer
    std::optional<std::uint16_t> vlan_id;
    std::uint32_t macvlan_mode = 0;  // MACVLAN_MODE_*
    std::uint32_t xdp_program = 0;   // the id of the program in its driver
    bool generic_xdp = false;
    bool reports_carrier_at_once = false;  // otherwise the kernel may hold the event back
    std::vector<LinkAddress> addresses;

    // Addresses that packets can be sent from.
    std::optional<net::Address> link_local() const;
    std::optional<net::Address> ipv4() const;

    friend bool operator==(const Link&, const Link&) = default;
};

using LinkMap = std::map<std::uint32_t, Link>;  // by index

const Link* find_link(const LinkMap& links, std::string_view name);
const Link* find_link(const LinkMap& links, std::uint32_t index);
// Waits for the kernel's RTNL lock. Nothing if there is no such link.
std::optional<Link> ask_link(netlink::RequestSocket& socket, std::uint32_t index);

// A change with which Linux may have dropped or altered routes without an event.
struct Loss {
    std::uint32_t ifindex = 0;            // zero if events were lost
    std::optional<net::Address> address;  // if this is all that the link lost
};

class Links {
public:
    // Reads the current state. Throws std::system_error.
    Links();

    int fd() const { return events_.fd(); }
    // Reads all queued events. Returns the indexes of the links that appeared, changed or left. A link that
    // went down and came back within one call is among them, though it looks as before.
    std::vector<std::uint32_t> process();
    // Also asks for these links, whose events the kernel may be holding back.
    std::vector<std::uint32_t> poll(std::span<const std::uint32_t> indexes);
    // What those two have found since the last call. The second has the links whose sysctls have changed.
    std::vector<Loss> take_losses() { return std::exchange(losses_, {}); }
    std::set<std::uint32_t> take_reconfigured() { return std::exchange(reconfigured_, {}); }
    std::chrono::steady_clock::time_point last_link_event() const { return last_link_event_; }
    // Whether the kernel has reported changes that process() has yet to read.
    bool is_behind() const { return out_of_step_ || events_.has_unread(); }

    const Link* find(std::uint32_t index) const { return find_link(links_, index); }
    const Link* find(std::string_view name) const { return find_link(links_, name); }
    const LinkMap& all() const { return links_; }

private:
    netlink::Outcome read_all();
    void apply(const nlmsghdr& message);
    void apply_link(const nlmsghdr& message);
    void apply_address(const nlmsghdr& message);
    void apply_sysctl(const nlmsghdr& message);

    netlink::EventSocket events_;
    netlink::RequestSocket requests_;
    LinkMap links_;
    std::set<std::uint32_t> changed_;
    std::set<std::uint32_t> reconfigured_;
    std::vector<Loss> losses_;
    std::chrono::steady_clock::time_point last_link_event_;
    bool out_of_step_ = false;
};

}  // namespace xbabel::kernel
