#include "xbabel/speaker/interface_warnings.hpp"

#include <set>

#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/speaker/own_addresses.hpp"

namespace xbabel::speaker {
namespace {

constexpr std::size_t max_interfaces_named = 20;
constexpr std::uint32_t least_ipv6_mtu = 1280;

void add_rest(std::vector<std::string>& warnings, std::size_t count) {
    if (count > warnings.size())
        warnings.push_back(fmt::format("and {} more like that", count - warnings.size()));
}

}  // namespace

std::string why_unaddressed(const kernel::Link& link, const config::InterfaceEntry& entry) {
    const std::string name = net::printable(link.name);
    if (link.mtu < least_ipv6_mtu)
        return fmt::format("{}: IPv6 is off, which Babel needs, since the MTU is under {}", name,
                           least_ipv6_mtu);
    if (kernel::read_sysctl(net::Family::ipv6, link.name, "disable_ipv6").value_or(0) != 0)
        return fmt::format("{0}: IPv6 is off, which Babel needs: `sysctl net/ipv6/conf/{0}/disable_ipv6=0`",
                           name);
    if (entry.link_local)
        return fmt::format("{}: Babel waits for the address {}, which \"link_local\" names", name,
                           *entry.link_local);
    if (std::ranges::any_of(link.addresses, [](const kernel::LinkAddress& own) {
            return own.tentative && own.address.is_link_local();
        })) {
        return fmt::format("{}: Babel waits for the link-local address to pass duplicate address detection",
                           name);
    }
    return fmt::format(
        "{0}: Babel needs an IPv6 link-local address here. Give each end its own, as with "
        "`ip address add fe80::1/64 dev {0}`",
        name);
}

std::vector<std::string> unmatched_warnings(const config::Config& config, const kernel::LinkMap& links) {
    if (config.interfaces.empty()) return {"\"interfaces\" is empty, so Babel is spoken nowhere"};
    std::set<const config::InterfaceEntry*> matched;
    for (const auto& [ifindex, link] : links) {
        if (!link.loopback) matched.insert(config.find_interface(link.name));
    }
    std::vector<std::string> warnings;
    std::size_t count = 0;
    for (const config::InterfaceEntry& entry : config.interfaces) {
        // A node need not have any pod.
        if (config.kubernetes && !entry.speaks_babel) continue;
        if (matched.contains(&entry) || ++count > max_interfaces_named) continue;
        warnings.push_back(entry.name == "lo"
                               ? "the loopback interface is always left alone"
                               : fmt::format("no interface matches \"{}\" yet", net::printable(entry.name)));
    }
    add_rest(warnings, count);
    return warnings;
}

std::vector<std::string> unaddressed_warnings(const config::Config& config, const kernel::LinkMap& links) {
    std::vector<std::string> warnings;
    std::size_t count = 0;
    for (const auto& [ifindex, link] : links) {
        const config::InterfaceEntry* entry = config.find_interface(link.name);
        if (link.loopback || !link.running || entry == nullptr || !entry->speaks_babel) continue;
        if (!choose_link_local(link, *entry)) {
            if (++count <= max_interfaces_named) warnings.push_back(why_unaddressed(link, *entry));
        } else if (entry->ipv4 && !choose_ipv4(link, *entry) && ++count <= max_interfaces_named) {
            warnings.push_back(fmt::format("{}: lacks the address {}, which \"ipv4\" names",
                                           net::printable(link.name), *entry->ipv4));
        }
    }
    add_rest(warnings, count);
    return warnings;
}

}  // namespace xbabel::speaker
