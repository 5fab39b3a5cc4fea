// The network settings under /proc/sys.
#pragma once

#include <optional>
#include <string_view>

#include "xbabel/kernel/links.hpp"

namespace xbabel::kernel {

// `name` is a path below /proc/sys/net, such as "ipv4/ip_forward".
std::optional<int> read_sysctl(const std::string& name);
// `interface` may be "all".
std::optional<int> read_sysctl(net::Family family, std::string_view interface, std::string_view name);

// Whether packets that arrive on the link are forwarded. A setting that cannot be read counts as on.
bool forwards(net::Family family, const Link& link);
// Whether look-ups skip the link's routes while it has no carrier.
bool skips_without_carrier(net::Family family, const Link& link);

// Whether rp_filter drops a packet that arrives here when its reply would leave elsewhere.
bool drops_asymmetric(const Link& link);
// Whether an IPv4 ICMP error has its source, the ingress's address, before its route is looked up.
bool sends_errors_from_ingress();

// These log what they changed, and what they could not change with the remedy.

// Turns on forwarding and the other settings that routing.md lists.
void prepare_to_route();
// For the link and for "all", as the larger of the two counts. Returns false if a write failed.
bool clear_rp_filter(const Link& link);

}  // namespace xbabel::kernel
