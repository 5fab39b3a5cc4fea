#include <net/if.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <charconv>
#include <set>

#include "sections.hpp"

namespace xbabel::config {
namespace {

constexpr std::size_t max_import_tables = 4096;

net::PrefixPair read_pair(const Value& entry) {
    const auto dst = entry.require("dst").prefix();
    const auto src = entry.find("src");
    if (!src) return net::PrefixPair(dst);
    if (src->prefix().family() != dst.family()) src->fail("must be of the same family as \"dst\"");
    return {dst, src->prefix()};
}

void read_announcements(const Value& top, Config& config) {
    std::set<net::PrefixPair> seen;
    top.each("announce", [&](const Value& entry) {
        entry.expect_keys({"dst", "src", "metric"});
        Announcement announcement{read_pair(entry)};
        entry.read("metric", announcement.metric, 0, 0xfffe);
        if (!seen.insert(announcement.pair).second)
            entry.warn(fmt::format("replaces an earlier entry for {}", announcement.pair));
        config.announce.push_back(announcement);
    });
}

void read_static_routes(const Value& top, Config& config) {
    std::set<net::PrefixPair> seen;
    top.each("static_routes", [&](const Value& entry) {
        entry.expect_keys({"dst", "src", "via", "interface", "reject"});
        StaticRouteEntry route{read_pair(entry)};
        if (!seen.insert(route.pair).second) entry.fail(fmt::format("a second route for {}", route.pair));
        if (const auto interface = entry.find("interface")) route.interface = interface->interface_name();
        if (const auto via = entry.find("via")) {
            route.via = via->address();
            if (route.via->is_unspecified() || route.via->is_multicast())
                via->fail("must be a unicast address");
            if (route.via->family() == net::Family::ipv4 && route.pair.family() == net::Family::ipv6) {
                via->fail("an IPv6 route needs an IPv6 next hop");
            }
            if (route.via->is_link_local() && route.via->family() == net::Family::ipv6 && !route.interface) {
                via->fail("a link-local next hop needs \"interface\"");
            }
        }
        entry.read("reject", route.reject);
        const bool has_next_hop = route.via || route.interface;
        if (route.reject && has_next_hop) entry.fail("a route that rejects has no \"via\" or \"interface\"");
        if (!route.reject && !has_next_hop)
            entry.fail("needs \"via\", \"interface\" or both, or else \"reject\"");
        config.static_routes.push_back(route);
    });
}

void read_router(const Value& top, babel::Settings& settings) {
    if (const auto id = top.find("router_id")) settings.router_id = id->router_id();
    top.read("port", settings.port, 1);
    if (const auto group = top.find("multicast_group")) {
        settings.multicast_group = group->address();
        if (!net::Prefix::parse("ff00::/8")->contains(settings.multicast_group)) {
            group->fail("must be an IPv6 multicast address, such as ff02::1:6");
        }
    }
    top.read("smoothing_half_life", settings.smoothing_half_life, 0, 3600);
    settings.filters = read_filters(top);
    if (const auto limits = top.find("limits")) {
        constexpr std::uint64_t most = 100'000'000;
        limits->expect_keys({"neighbours", "routes", "requests", "flows"});
        limits->read("neighbours", settings.limits.neighbours, 1, most);
        limits->read("routes", settings.limits.routes, 1, most);
        limits->read("requests", settings.limits.requests, 1, most);
    }
}

void read_kernel(const Value& section, Config& config) {
    Kernel& kernel = config.kernel;
    section.expect_keys(
        {"metric", "reflect_metric", "export_table", "import_tables", "set_sysctls", "clear_rp_filter"});
    section.read("metric", kernel.metric, 0);
    section.read("reflect_metric", config.babel.reflect_metric);
    if (const auto table = section.find("export_table")) kernel.export_table = read_table(*table);
    if (section.find("import_tables")) kernel.import_tables.clear();
    section.each(
        "import_tables", [&](const Value& table) { kernel.import_tables.push_back(read_table(table)); },
        max_import_tables);
    section.read("set_sysctls", kernel.set_sysctls);
    section.read("clear_rp_filter", kernel.clear_rp_filter);
    if (kernel.clear_rp_filter && !kernel.set_sysctls) {
        section.require("clear_rp_filter").warn("has no effect while \"set_sysctls\" is false");
        kernel.clear_rp_filter = false;
    }
}

std::filesystem::path read_socket_path(const Value& value) {
    constexpr auto longest = sizeof(sockaddr_un::sun_path) - 1;
    auto path = value.path();
    if (path.native().size() > longest)
        value.fail(fmt::format("a socket's path has at most {} bytes", longest));
    return path;
}

// "[IPV6]:PORT" or "IPV4:PORT". ":PORT" is every address.
std::string read_endpoint(const Value& value) {
    const auto text = value.text();
    const auto colon = std::min(text.rfind(':'), text.size());
    const auto host = colon == 0 ? "[::]" : text.substr(0, colon);
    const bool bracketed = host.starts_with('[') && host.ends_with(']');
    const auto address = net::Address::parse(bracketed ? host.substr(1, host.size() - 2) : host);
    std::uint16_t port = 0;
    const char* end = text.data() + text.size();
    if (colon == text.size() || std::from_chars(&text[colon + 1], end, port).ptr != end || port == 0 ||
        !address || bracketed != (address->family() == net::Family::ipv6)) {
        value.fail(excerpt(text) + " is not an address and port such as [::1]:9669 or 127.0.0.1:9669");
    }
    return bracketed ? fmt::format("[{}]:{}", *address, port) : fmt::format("{}:{}", *address, port);
}

void read_listeners(const Value& top, Config& config) {
    if (const auto socket = top.find("socket")) config.socket = read_socket_path(*socket);
    if (const auto metrics = top.find("metrics")) {
        metrics->expect_keys({"listen"});
        if (const auto listen = metrics->find("listen")) {
            config.metrics_explicit = true;
            config.metrics_listen =
                listen->is(Node::Kind::null) ? std::nullopt : std::optional(read_endpoint(*listen));
        }
    }
    if (const auto babeld = top.find("babeld_control")) {
        babeld->expect_keys({"listen"});
        if (const auto listen = babeld->find("listen"); listen && !listen->is(Node::Kind::null)) {
            config.babeld_listen =
                listen->text().starts_with('/') ? read_socket_path(*listen).string() : read_endpoint(*listen);
        }
    }
}

void read_flow_offload(const Value& top, OffloadSettings& settings) {
    using enum OffloadSettings::Use;
    if (const auto limits = top.find("limits")) limits->read("flows", settings.flows, 8, 1U << 21U);
    const auto use = top.find("flow_offload");
    if (use)
        settings.use =
            use->choice<OffloadSettings::Use>({{"off", off}, {"auto", automatic}, {"marked", marked}});
    top.read("flow_offload_mark", settings.mark, 1);
    if (settings.use == marked && settings.mark == 0) use->fail("\"marked\" needs a \"flow_offload_mark\"");
    if (settings.use == automatic && settings.mark != 0) {
        top.require("flow_offload_mark")
            .fail(
                "has no effect with \"auto\", which also offloads connections without the mark; use "
                "\"marked\"");
    }
}

void read_lifecycle(const Value& top, Config& config) {
    if (const auto on_stop = top.find("on_stop")) {
        config.on_stop = on_stop->choice<OnStop>({{"withdraw", OnStop::withdraw}, {"hold", OnStop::hold}});
    }
    if (const auto level = top.find("log_level")) {
        config.log_level = level->choice<const char*>(
            {{"debug", "debug"}, {"info", "info"}, {"warning", "warning"}, {"error", "error"}});
    }
    if (const auto folder = top.find("state_dir")) config.state_dir = folder->path();
    if (const auto folder = top.find("pin_dir")) config.pin_dir = folder->path();
}

bool seems_to_be_a_file(const std::string& name) {
    if (::if_nametoindex(name.c_str()) != 0) return false;
    const auto extension = std::filesystem::path(name).extension();
    if (name.find('/') != std::string::npos || extension == ".json" || extension == ".jsonc" ||
        extension == ".conf")
        return true;
    try {
        load(name, KeyFiles::skip);
        return true;
    } catch (const Error&) {
        return false;
    }
}

std::string stamp_of_file(const std::filesystem::path& file) {
    struct stat status {};
    if (::stat(file.c_str(), &status) != 0) status = {};
    return fmt::format("{} {} {}.{};", status.st_ino, status.st_size, status.st_ctim.tv_sec,
                       status.st_ctim.tv_nsec);
}

void read_document(std::string_view bytes, const std::filesystem::path& file, KeyFiles keys, Config& config) {
    Document document(bytes, file);
    const Value top(document);
    top.expect_keys({"$schema",
                     "interfaces",
                     "announce",
                     "static_routes",
                     "uplinks",
                     "filters",
                     "keys",
                     "bypass_firewall",
                     "flow_offload",
                     "flow_offload_mark",
                     "metrics",
                     "babeld_control",
                     "kubernetes",
                     "on_stop",
                     "state_dir",
                     "socket",
                     "pin_dir",
                     "router_id",
                     "port",
                     "multicast_group",
                     "smoothing_half_life",
                     "limits",
                     "kernel",
                     "log_level"});
    config.interfaces = read_interfaces(top, read_keys(top, keys, config));
    read_announcements(top, config);
    read_static_routes(top, config);
    read_router(top, config.babel);
    if (const auto kernel = top.find("kernel")) read_kernel(*kernel, config);
    read_uplinks(top, config);
    top.each("bypass_firewall",
             [&](const Value& entry) { config.bypass_firewall.push_back(entry.prefix()); });
    read_flow_offload(top, config.flow_offload);
    read_listeners(top, config);
    read_lifecycle(top, config);
    read_kubernetes(top, config);
    config.warnings = document.warnings();
    config.text = document.text();
}

}  // namespace

void note_file(Config& config, const std::filesystem::path& file) {
    config.files.push_back(file);
    config.stamp += stamp_of_file(file);
}

Config parse(std::string_view bytes, const std::filesystem::path& file, KeyFiles keys) {
    Config config;
    note_file(config, file);
    read_document(bytes, file, keys, config);
    return config;
}

Config load(const std::filesystem::path& file, KeyFiles keys) {
    Config config;
    note_file(config, file);
    try {
        read_document(read_file(file), file, keys, config);
    } catch (Error& error) {
        error.read_so_far = std::make_shared<Config>(std::move(config));
        throw;
    }
    return config;
}

Config load_for_run(const std::optional<std::filesystem::path>& file,
                    const std::vector<std::string>& interfaces) {
    if (!file && interfaces.empty() && !std::filesystem::exists(default_file)) {
        refuse(default_file, "no such file; name the interfaces, as in `xbabel run eth0`, or use --config");
    }
    for (const auto& name : interfaces) {
        if (seems_to_be_a_file(name)) {
            refuse("command line", fmt::format("{} is taken for an interface there; to read a file, write "
                                               "`xbabel run --config {}`",
                                               excerpt(name), name));
        }
    }
    Config config = file || interfaces.empty() ? load(file.value_or(default_file)) : Config();
    for (const auto& name : interfaces) {
        if (const auto problem = problem_with_interface(name)) refuse("command line", *problem);
        config.interfaces.push_back({.name = name});
    }
    add_interfaces_to_text(config, interfaces);
    return config;
}

std::string stamp_of(const Config& config) {
    std::string stamp;
    for (const auto& file : config.files) stamp += stamp_of_file(file);
    return stamp;
}

}  // namespace xbabel::config
