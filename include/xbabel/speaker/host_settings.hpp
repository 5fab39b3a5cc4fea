// Settings of the machine that lose packets in a Babel network. Each warning is a sentence with the remedy.
#pragma once

#include "xbabel/config/config.hpp"
#include "xbabel/fib/fib.hpp"
#include "xbabel/kernel/links.hpp"

namespace xbabel::speaker {

// Names the Babel interfaces on which rp_filter drops what comes by an asymmetric path.
std::optional<std::string> rp_filter_warning(const config::Config& config, const kernel::LinkMap& links);

// Where all IPv4 default routes are source-specific, the kernel sends an ICMP error to the outside only from
// an address that one of them covers.
std::optional<std::string> icmp_warning(const config::Config& config, const kernel::LinkMap& links,
                                        const fib::Fib& main);

}  // namespace xbabel::speaker
