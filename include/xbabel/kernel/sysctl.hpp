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

// Makes them do so on every link, so that a network which has lost its carrier here is reached through
// another router.
void ignore_routes_without_carrier();
// Turns forwarding on where it is off for the whole machine, and keeps router advertisements accepted on the
// links that accept them now. Logs what it changed, and what it could not change with the remedy.
void enable_forwarding(const Links& links);

}  // namespace xbabel::kernel
