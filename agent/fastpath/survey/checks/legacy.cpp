// The netfilter users that send no events: iptables-legacy and IPVS.
#include <fcntl.h>
#include <net/if.h>
#include <netinet/in.h>

// After net/if.h and netinet/in.h, which tell these what is already defined.
#include <linux/netfilter_ipv4/ip_tables.h>
#include <linux/netfilter_ipv6/ip6_tables.h>

#include <sstream>

#include "survey/checks/checks.hpp"
#include "xbabel/net/descriptor.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

// The two families differ in these alone. Their ipt_getinfo and their option numbers are the same.
struct LegacyFamily {
    net::Family family;
    const char* command;
    const char* names_file;
    int level;
    std::size_t target_offset_at;
};

constexpr std::array legacy_families = {
    LegacyFamily{net::Family::ipv4, "iptables-legacy", "ip_tables_names", IPPROTO_IP,
                 offsetof(ipt_entry, target_offset)},
    LegacyFamily{net::Family::ipv6, "ip6tables-legacy", "ip6_tables_names", IPPROTO_IPV6,
                 offsetof(ip6t_entry, target_offset)},
};
static_assert(sizeof(ipt_getinfo) == sizeof(ip6t_getinfo) &&
              sizeof(ipt_get_entries) == sizeof(ip6t_get_entries));

constexpr std::array<std::pair<unsigned, std::string_view>, 3> forwarding_chains = {
    {{NF_INET_PRE_ROUTING, "PREROUTING"},
     {NF_INET_FORWARD, "FORWARD"},
     {NF_INET_POST_ROUTING, "POSTROUTING"}}};

void require_call(bool succeeded) {
    if (!succeeded) throw std::system_error(errno, std::generic_category());
}

// The start of a file in /proc/net. Empty while its module is not loaded.
std::string head_of(const std::string& name) {
    const net::Descriptor file(::open(("/proc/net/" + name).c_str(), O_RDONLY | O_CLOEXEC));
    if (!file && errno == ENOENT && ::access("/proc/net/dev", F_OK) == 0) return {};
    require_call(static_cast<bool>(file));
    std::array<char, 512> text{};
    const ssize_t size = ::read(file.get(), text.data(), text.size());
    require_call(size >= 0);
    return {text.data(), static_cast<std::size_t>(size)};
}

// The table's entries, or nothing if it was replaced since `info` was read.
std::optional<std::vector<std::uint8_t>> read_entries(int socket, int level, const ipt_getinfo& info) {
    ipt_get_entries request{};
    std::memcpy(request.name, info.name, sizeof(request.name));
    request.size = info.size;
    std::vector<std::uint8_t> buffer(sizeof(request) + info.size);
    std::memcpy(buffer.data(), &request, sizeof(request));
    auto size = static_cast<socklen_t>(buffer.size());
    if (::getsockopt(socket, level, IPT_SO_GET_ENTRIES, buffer.data(), &size) != 0) {
        require_call(errno == EAGAIN);
        return std::nullopt;
    }
    buffer.erase(buffer.begin(), buffer.begin() + offsetof(ipt_get_entries, entrytable));
    return buffer;
}

// What a forwarded packet meets in the table, if anything.
std::optional<std::string> inspect_table(const LegacyFamily& legacy, const std::string& table) {
    // A raw socket, which iptables uses, would need CAP_NET_RAW.
    const net::Descriptor socket(::socket(netlink::af_of(legacy.family), SOCK_DGRAM | SOCK_CLOEXEC, 0));
    require_call(static_cast<bool>(socket));
    for (int attempt = 0; attempt < 8; ++attempt) {
        ipt_getinfo info{};
        table.copy(info.name, sizeof(info.name) - 1);
        socklen_t size = sizeof(info);
        require_call(::getsockopt(socket.get(), legacy.level, IPT_SO_GET_INFO, &info, &size) == 0);
        const auto has = [&](unsigned hook) { return (info.valid_hooks & (1U << hook)) != 0; };
        // A chain ends with its policy, which `underflow` points to.
        for (const auto& [hook, chain] : forwarding_chains) {
            if (has(hook) && info.hook_entry[hook] != info.underflow[hook])
                return fmt::format("{}\" has rules", chain);
        }
        const auto entries = read_entries(socket.get(), legacy.level, info);
        if (!entries) continue;
        for (const auto& [hook, chain] : forwarding_chains) {
            if (!has(hook)) continue;
            const netlink::Bytes policy = netlink::Bytes(*entries).subspan(info.underflow[hook]);
            const netlink::Bytes target =
                policy.subspan(netlink::value_of<std::uint16_t>(policy.subspan(legacy.target_offset_at)));
            if (netlink::value_of<int>(target.subspan(sizeof(xt_entry_target))) != -NF_ACCEPT - 1) {
                return fmt::format("{}\" has a drop policy", chain);
            }
        }
        return std::nullopt;
    }
    throw std::system_error(EAGAIN, std::generic_category());
}

}  // namespace

Findings check_legacy_iptables() {
    Findings findings;
    for (const LegacyFamily& legacy : legacy_families) {
        // Asking for a table that is not listed would create it.
        std::istringstream names(head_of(legacy.names_file));
        for (std::string table; names >> table;) {
            if (table == "nat") findings.nat_hooks.insert(legacy.family);
            if (const auto found = inspect_table(legacy, table)) {
                findings.obstacles.push_back(firewall_obstacle(
                    legacy.family,
                    fmt::format("the {} chain \"{} {}", legacy.command, net::printable(table), *found)));
            }
        }
    }
    return findings;
}

Findings check_ipvs() {
    constexpr int heading_lines = 3;
    if (std::ranges::count(head_of("ip_vs"), '\n') <= heading_lines) return {};
    return {{firewall_obstacle(std::nullopt, "IPVS has services, whose replies it may translate")}};
}

}  // namespace xbabel::fastpath
