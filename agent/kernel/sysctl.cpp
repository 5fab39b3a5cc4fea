#include "xbabel/kernel/sysctl.hpp"

#include <fcntl.h>
#include <spdlog/spdlog.h>

#include <charconv>
#include <filesystem>

#include "xbabel/net/descriptor.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::kernel {
namespace {

constexpr std::string_view linkdown_sysctl = "ignore_routes_with_linkdown";
constexpr const char* icmp_source_sysctl = "ipv4/icmp_errors_use_inbound_ifaddr";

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

// With forwarding on, a link whose accept_ra is 1 ignores advertisements and loses the routes that they gave.
// Links that appear later copy "default", which goes first so that none of them is missed.
void keep_advertisements_accepted() {
    const auto keep = [](const std::string& interface) {
        if (read_sysctl(net::Family::ipv6, interface, "forwarding") == 0 &&
            read_sysctl(net::Family::ipv6, interface, "accept_ra") == 1)
            write_sysctl(interface_sysctl(net::Family::ipv6, interface, "accept_ra"), 2);
    };
    keep("default");
    std::error_code unreadable;
    for (const auto& entry : std::filesystem::directory_iterator("/proc/sys/net/ipv6/conf", unreadable)) {
        const std::string name = entry.path().filename();
        if (name != "all" && name != "default" && name != "lo") keep(name);
    }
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

// On a link without an IPv4 address, the loose mode is as strict as the other.
bool drops_asymmetric(const Link& link) {
    const int mode = std::max(read_sysctl(net::Family::ipv4, "all", "rp_filter").value_or(0),
                              read_sysctl(net::Family::ipv4, link.name, "rp_filter").value_or(0));
    return mode == 1 || (mode != 0 && !link.ipv4());
}

bool sends_errors_from_ingress() { return read_sysctl(icmp_source_sysctl) != 0; }

void prepare_to_route() {
    const auto turn_on = [](const std::string& name) {
        if (read_sysctl(name) == 0) write_sysctl(name, 1);
    };
    const std::string ipv6_switch = "ipv6/conf/all/forwarding";
    if (read_sysctl(ipv6_switch) == 0 && open_sysctl(ipv6_switch, O_WRONLY)) keep_advertisements_accepted();
    turn_on("ipv4/ip_forward");
    turn_on(ipv6_switch);
    for (const net::Family family : {net::Family::ipv6, net::Family::ipv4})
        turn_on(interface_sysctl(family, "all", linkdown_sysctl));
    turn_on(icmp_source_sysctl);
}

bool clear_rp_filter(const Link& link) {
    const auto clear = [](std::string_view interface) {
        const std::string name = interface_sysctl(net::Family::ipv4, interface, "rp_filter");
        // A link that has gone meanwhile is no failure.
        return read_sysctl(name).value_or(0) == 0 || write_sysctl(name, 0) || !read_sysctl(name);
    };
    return clear("all") && clear(link.name);
}

}  // namespace xbabel::kernel
