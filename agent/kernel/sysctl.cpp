#include "xbabel/kernel/sysctl.hpp"

#include <fcntl.h>
#include <spdlog/spdlog.h>

#include <charconv>

#include "xbabel/net/descriptor.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::kernel {
namespace {

constexpr std::string_view linkdown_sysctl = "ignore_routes_with_linkdown";

net::Descriptor open_sysctl(const std::string& name, int mode) {
    return net::Descriptor(::open(("/proc/sys/net/" + name).c_str(), mode | O_CLOEXEC));
}

std::string interface_sysctl(net::Family family, std::string_view interface, std::string_view name) {
    return fmt::format("{}/conf/{}/{}", net::name_of(family), interface, name);
}

bool write_sysctl(const std::string& name, int value) {
    const std::string text = std::to_string(value);
    const net::Descriptor file = open_sysctl(name, O_WRONLY);
    if (file && ::write(file.get(), text.data(), text.size()) >= 0) {
        spdlog::info("set net/{} to {}", net::printable(name), value);
        return true;
    }
    const netlink::Outcome failure{errno};
    spdlog::warn("cannot write /proc/sys/net/{0}: {1}; set it on the host with `sysctl net/{0}={2}`",
                 net::printable(name), failure.to_string(), value);
    return false;
}

}  // namespace

std::optional<int> read_sysctl(const std::string& name) {
    const net::Descriptor file = open_sysctl(name, O_RDONLY);
    std::array<char, 32> text{};
    const ssize_t size = file ? ::read(file.get(), text.data(), text.size()) : -1;
    int value = 0;
    if (size <= 0 || std::from_chars(text.data(), text.data() + size, value).ec != std::errc{}) {
        return std::nullopt;
    }
    return value;
}

std::optional<int> read_sysctl(net::Family family, std::string_view interface, std::string_view name) {
    return read_sysctl(interface_sysctl(family, interface, name));
}

// An interface's own `forwarding` decides in IPv4. In IPv6 it only makes the interface behave as a router.
bool forwards(net::Family family, const Link& link) {
    if (family == net::Family::ipv4) return read_sysctl(family, link.name, "forwarding") != 0;
    return read_sysctl(family, "all", "forwarding") != 0 ||
           read_sysctl(family, link.name, "force_forwarding").value_or(0) != 0;
}

// In IPv6, writing to "all" sets each interface's own value. In IPv4 either one is enough.
bool skips_without_carrier(net::Family family, const Link& link) {
    return read_sysctl(family, link.name, linkdown_sysctl).value_or(0) != 0 ||
           (family == net::Family::ipv4 && read_sysctl(family, "all", linkdown_sysctl).value_or(0) != 0);
}

void ignore_routes_without_carrier() {
    for (const net::Family family : {net::Family::ipv6, net::Family::ipv4}) {
        if (read_sysctl(family, "all", linkdown_sysctl) == 0)
            write_sysctl(interface_sysctl(family, "all", linkdown_sysctl), 1);
    }
}

void enable_forwarding(const Links& links) {
    if (read_sysctl("ipv4/ip_forward") == 0) write_sysctl("ipv4/ip_forward", 1);

    const std::string ipv6_switch = "ipv6/conf/all/forwarding";
    if (read_sysctl(ipv6_switch) != 0) return;
    // Turning forwarding on purges the default routes learnt on links whose accept_ra is 1.
    if (open_sysctl(ipv6_switch, O_WRONLY)) {
        for (const auto& [index, link] : links.all()) {
            const auto setting = [&name = link.name](std::string_view key) {
                return interface_sysctl(net::Family::ipv6, name, key);
            };
            if (link.loopback || read_sysctl(setting("forwarding")) != 0) continue;
            if (read_sysctl(setting("accept_ra")) == 1) write_sysctl(setting("accept_ra"), 2);
        }
    }
    write_sysctl(ipv6_switch, 1);
}

}  // namespace xbabel::kernel
