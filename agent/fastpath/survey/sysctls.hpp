// Reads the sysctls that bear on forwarding.
#pragma once

#include "survey/machine.hpp"

namespace xbabel::fastpath {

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

IpSettings ipv4_settings(const kernel::Link& link, const MachineSysctls& all);
IpSettings ipv6_settings(const kernel::Link& link, const MachineSysctls& all);

}  // namespace xbabel::fastpath
