// The agent's settings, checked and typed.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "xbabel/babel/settings.hpp"
#include "xbabel/dataplane/settings.hpp"
#include "xbabel/uplink/settings.hpp"

namespace xbabel::config {

struct InterfaceEntry {
    std::string name;  // a glob
    bool speaks_babel = true;
    babel::InterfaceSettings babel;
    dataplane::LinkSettings dataplane;
    // The addresses to speak from and to give as the next hop, where the link has several.
    std::optional<net::Address> link_local;
    std::optional<net::Address> ipv4;

    friend bool operator==(const InterfaceEntry&, const InterfaceEntry&) = default;
};

struct Announcement {
    net::PrefixPair pair;
    std::uint16_t metric = 0;

    friend bool operator==(const Announcement&, const Announcement&) = default;
};

// With `interface` the next hop is on that link; without it, `via` is resolved through the FIB.
struct StaticRouteEntry {
    net::PrefixPair pair;
    std::optional<net::Address> via;
    std::optional<std::string> interface;
    bool reject = false;  // instead of either

    friend bool operator==(const StaticRouteEntry&, const StaticRouteEntry&) = default;
};

struct Kernel {
    // Above the defaults of `ip route`, DHCP clients and router advertisements, so that theirs win.
    std::uint32_t metric = 2042;
    std::uint32_t export_table = 254;
    std::vector<std::uint32_t> import_tables = {254};
    bool set_sysctls = true;
    bool clear_rp_filter = false;  // on the interfaces that speak Babel; never without set_sysctls

    friend bool operator==(const Kernel&, const Kernel&) = default;
};

struct OffloadSettings {
    enum class Use : std::uint8_t { off, automatic, marked };

    Use use = Use::off;
    std::uint32_t mark = 0;           // with `marked`, the bits that a connection's mark must have
    std::uint32_t flows = 1U << 18U;  // the size of the table; a connection is two flows

    friend bool operator==(const OffloadSettings&, const OffloadSettings&) = default;
};

struct Kubernetes {
    std::optional<std::string> api_server;
    std::vector<net::Prefix> cluster_cidrs;
    bool masquerade = true;
    std::uint32_t mtu = 0;  // 0 follows the Babel interfaces
    babel::Duration refresh_interval = std::chrono::seconds(60);
};

enum class OnStop : std::uint8_t { withdraw, hold };

struct Config {
    std::vector<InterfaceEntry> interfaces;
    std::vector<Announcement> announce;
    std::vector<StaticRouteEntry> static_routes;
    std::vector<uplink::Settings> uplinks;
    babel::Settings babel;
    Kernel kernel;
    std::vector<net::Prefix> bypass_firewall;
    OffloadSettings flow_offload;
    std::optional<Kubernetes> kubernetes;
    std::optional<std::string> metrics_listen = "[::1]:9669";
    bool metrics_explicit = false;             // the operator chose the address, so it must be usable
    std::optional<std::string> babeld_listen;  // "ADDRESS:PORT" or a path
    OnStop on_stop = OnStop::withdraw;
    std::string log_level = "info";
    std::filesystem::path state_dir = "/var/lib/xbabel";
    std::filesystem::path socket = "/run/xbabel/control";
    std::filesystem::path pin_dir = "/sys/fs/bpf/xbabel";
    std::vector<std::filesystem::path> files;  // what this was read from, key files included
    std::string stamp;                         // of those files, taken before each was read
    std::vector<std::string> warnings;         // what is valid, but unlikely to be meant; printable
    // What was read, as strict JSON. It names the key files, and holds no secret.
    std::shared_ptr<const std::string> text = std::make_shared<std::string>("{}");

    // The first entry that matches, or null.
    const InterfaceEntry* find_interface(std::string_view name) const;
};

}  // namespace xbabel::config
