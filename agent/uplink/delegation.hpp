// Which uplink a delegated prefix belongs to, as far as the kernel shows it.
//
// odhcp6c's scripts install the ISP's default `from` each prefix, which names the uplink. dhcpcd and
// systemd-networkd leave only a route of protocol `dhcp` to the prefix, which does not. Such a prefix is
// assigned by the settings, by an address from it on an uplink, or because only one uplink is in question.
#pragma once

#include "xbabel/kernel/links.hpp"
#include "xbabel/uplink/line.hpp"

namespace xbabel::uplink {

struct Delegations {
    std::vector<std::vector<net::Prefix>> of_uplink;  // in the order of the settings
    std::vector<Unassigned> unassigned;
};

Delegations assign_delegations(const std::vector<Settings>& uplinks, const kernel::LinkMap& links,
                               const Survey& survey);

// Whether an IPv6 address is a global unicast one, and so neither a unique local nor a special one.
bool is_global(const net::Address& address);
// Whether one of `blocks` contains `prefix`. One of length zero says nothing of whose a prefix is, and does
// not count.
bool is_within(const std::vector<net::Prefix>& blocks, const net::Prefix& prefix);

}  // namespace xbabel::uplink
