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

// Turns forwarding on where it is off for the whole machine, and keeps router advertisements accepted on the
// links that accept them now. Logs what it changed, and what it could not change with the remedy.
void enable_forwarding(const Links& links);

}  // namespace xbabel::kernel
