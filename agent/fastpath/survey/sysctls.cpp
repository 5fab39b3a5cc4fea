#include "survey/sysctls.hpp"

#include "xbabel/kernel/sysctl.hpp"

namespace xbabel::fastpath {

MachineSysctls MachineSysctls::read() {
    const auto of_all = [](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv4, "all", name);
    };
    return {.ip_forward = kernel::read_sysctl("ipv4/ip_forward"),
            .send_redirects = of_all("send_redirects"),
            .accept_redirects = of_all("accept_redirects"),
            .rp_filter = of_all("rp_filter"),
            .src_valid_mark = of_all("src_valid_mark"),
            .keeps_priority = kernel::read_sysctl("ipv4/ip_forward_update_priority") == 0,
            .uses_pmtu = kernel::read_sysctl("ipv4/ip_forward_use_pmtu") != 0,
            .forwards_ipv6 = kernel::read_sysctl(net::Family::ipv6, "all", "forwarding").value_or(0) != 0};
}

IpSettings ipv4_settings(const kernel::Link& link, const MachineSysctls& all) {
    const auto own = [&](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv4, link.name, name);
    };
    const auto larger = [&](std::string_view name, std::optional<int> of_all) {
        return std::max(own(name).value_or(1), of_all.value_or(1));
    };
    const auto forwarding = own("forwarding");
    return {.enabled = forwarding.has_value(),
            .forwarding = forwarding.value_or(0) != 0,
            .forwarding_anywhere = all.ip_forward != 0,
            .mtu = link.mtu,
            .sends_redirects = larger("send_redirects", all.send_redirects) != 0,
            .rp_filter = larger("rp_filter", all.rp_filter),
            .checks_source_by_mark = larger("src_valid_mark", all.src_valid_mark) != 0,
            .keeps_priority = all.keeps_priority,
            .accepts_redirects =
                forwarding.value_or(0) != 0
                    ? own("accept_redirects").value_or(0) != 0 && all.accept_redirects.value_or(0) != 0
                    : larger("accept_redirects", all.accept_redirects) != 0,
            .unsupported = all.uses_pmtu ? "net.ipv4.ip_forward_use_pmtu" : ""};
}

// An interface's own `forwarding` only makes it behave as a router; it does not decide what is forwarded.
IpSettings ipv6_settings(const kernel::Link& link, const MachineSysctls& all) {
    const auto own = [&](std::string_view name) {
        return kernel::read_sysctl(net::Family::ipv6, link.name, name);
    };
    return {.enabled = own("disable_ipv6") == 0,
            .forwarding = all.forwards_ipv6 || own("force_forwarding").value_or(0) != 0,
            .forwarding_anywhere = all.forwards_ipv6,
            .mtu = std::min(link.mtu, static_cast<std::uint32_t>(own("mtu").value_or(0)))};
}

}  // namespace xbabel::fastpath
