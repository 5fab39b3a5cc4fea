#include "xbabel/cli/offline.hpp"

#include <iostream>

#include "table.hpp"
#include "unit_check.hpp"
#include "xbabel/babel/filter.hpp"
#include "xbabel/config/convert.hpp"
#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/kernel/tables.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/rib/preview.hpp"
#include "xbabel/speaker/host_settings.hpp"
#include "xbabel/speaker/interface_warnings.hpp"

namespace xbabel::cli {
namespace {

constexpr std::size_t max_routes_warned_of = 20;

void warn(const std::vector<std::string>& warnings) {
    for (const std::string& warning : warnings) std::cerr << "warning: " << warning << '\n';
}

template <typename Item, typename Describe>
void warn_of_first(const std::vector<Item>& items, Describe describe) {
    for (std::size_t i = 0; i < std::min(items.size(), max_routes_warned_of); ++i) warn({describe(items[i])});
    if (items.size() > max_routes_warned_of)
        warn({fmt::format("and {} more like that", items.size() - max_routes_warned_of)});
}

std::vector<std::string> list_interfaces(const config::Config& config, const kernel::LinkMap& links) {
    std::vector<std::string> speakers;
    std::vector<std::vector<std::string>> matches(config.interfaces.size());
    for (const auto& [index, link] : links) {
        const auto* entry = config.find_interface(link.name);
        if (entry == nullptr || link.loopback) continue;
        matches[static_cast<std::size_t>(entry - config.interfaces.data())].push_back(
            net::printable(link.name));
        if (entry->speaks_babel) speakers.push_back(link.name);
    }
    TextTable table(std::cout, {"INTERFACE", "BABEL", "MATCHES NOW"});
    for (std::size_t i = 0; i < matches.size(); ++i) {
        table.add({net::printable(config.interfaces[i].name),
                   config.interfaces[i].speaks_babel ? "yes" : "no",
                   matches[i].empty() ? "nothing" : fmt::format("{}", fmt::join(matches[i], " "))});
    }
    table.flush();
    return speakers;
}

// Where the `out` chain keeps one of this router's own routes back.
std::string denials(const config::Config& config, const net::PrefixPair& pair,
                    const std::vector<std::string>& speakers) {
    if (!babel::is_routable(pair)) return ", but no Babel router accepts such a prefix";
    std::string text;
    const auto& chain = config.babel.filters.out;
    for (const auto& name : speakers) {
        const auto* rule =
            chain.first_match({.pair = pair, .interface = name, .router_id = config.babel.router_id});
        if (rule != nullptr && (!rule->allow || rule->metric == UINT16_MAX)) {
            text +=
                fmt::format(", not on {} (filters.out[{}])", net::printable(name), chain.position_of(*rule));
        } else if (pair.is_source_specific() && !config.find_interface(name)->babel.source_specific) {
            text += fmt::format(", not on {} (source_specific)", net::printable(name));
        }
    }
    return text;
}

void list_announcements(const config::Config& config, const std::vector<rib::Origination>& originations,
                        const std::vector<std::string>& speakers) {
    if (originations.empty()) {
        std::cout << "Nothing would be announced but the routes learnt from neighbours.\n";
        return;
    }
    constexpr std::array lists{"announce", "uplinks", "filters.redistribute"};
    TextTable table(std::cout, {"WOULD ANNOUNCE", "METRIC", "BY"});
    for (const rib::Origination& each : originations) {
        table.add({each.pair.to_string(), std::to_string(each.route.metric),
                   fmt::format("{}[{}]{}", lists.at(static_cast<std::size_t>(each.list)), each.index,
                               denials(config, each.pair, speakers))});
    }
    table.flush();
}

// The links without carrier whose routes the kernel would pass over, once the agent has made its settings.
rib::LinksByFamily skipped_links(const config::Config& config, const kernel::LinkMap& links) {
    rib::LinksByFamily skipped;
    for (const auto& [ifindex, link] : links) {
        for (const net::Family family : {net::Family::ipv6, net::Family::ipv4}) {
            if (link.up && !link.running &&
                (config.kernel.set_sysctls || kernel::skips_without_carrier(family, link)))
                skipped.emplace(ifindex, family);
        }
    }
    return skipped;
}

std::string describe_skipped(const rib::SkippedRoute& route) {
    using enum rib::SkippedRoute::Why;
    const auto start = fmt::format("filters.redistribute[{}] skips {}", route.rule, route.pair);
    if (route.why == no_carrier) return start + " while its link has no carrier";
    if (route.why == boot)
        return start +
               R"(, whose protocol is "boot", as after a bare `ip route add`. A rule with "protocol": "boot" takes it.)";
    return fmt::format(R"({}, a {} route, which babeld would announce. A rule with "protocol": {} takes it.)",
                       start, route.why == throws ? "throw" : "local", route.protocol);
}

void warn_of_routes(const config::Config& config, const rib::Preview& preview,
                    const kernel::RouteStore& foreign) {
    warn_of_first(preview.skipped, describe_skipped);
    warn_of_first(preview.inactive_static_routes, [](const auto& route) {
        return fmt::format(
            "the static route to {} would not be in use: {}", route.first,
            route.second == fib::StaticRoutes::State::loop
                ? "its next hop leads back to it"
                : "its link is down or missing, or only a route from Babel could lead to its next hop");
    });
    warn_of_first(rib::uncovered_announcements(config, foreign), [](const net::PrefixPair& pair) {
        return fmt::format(
            "no route covers the announced {}, so packets to its unused addresses can loop "
            "along a default route. Add {{\"dst\": \"{}\", \"reject\": true}} to \"static_routes\".",
            pair, pair.dst());
    });
}

}  // namespace

void check(const std::filesystem::path& file) {
    const auto config = config::load(file);
    std::cout << net::printable(file.string()) << " is valid.\n\n";
    const kernel::Links links;
    const auto speakers = list_interfaces(config, links.all());
    std::cout << '\n';
    const kernel::RouteStore foreign = kernel::read_foreign_routes();
    const rib::Preview preview =
        rib::preview(config, links.all(), foreign, skipped_links(config, links.all()));
    list_announcements(config, preview.originations, speakers);
    warn(config.warnings);
    warn(speaker::unaddressed_warnings(config, links.all()));
    warn_of_routes(config, preview, foreign);
    for (const uplink::Unassigned& each : preview.unassigned) warn({each.to_string()});
    const auto rp_filter = speaker::rp_filter_warning(config, links.all());
    if (rp_filter && !config.kernel.clear_rp_filter) warn({*rp_filter});
    warn(unit_warnings(config));
}

void convert(const std::filesystem::path& file, const std::vector<std::string>& operands,
             const std::optional<std::filesystem::path>& key_dir) {
    config::ConvertOptions options{operands};
    if (key_dir) options.key_dir = std::filesystem::absolute(*key_dir);
    auto conversion = config::convert_file(file, options);
    for (const auto& key : conversion.key_files) {
        if (key_dir) {
            config::write_key_file(key);
        } else {
            conversion.warnings.push_back(
                fmt::format("keys are not printed: put the value in {}, or use --key-dir to have it written",
                            net::printable(key.path.string())));
        }
    }
    warn(conversion.warnings);
    std::cout << conversion.json;
}

}  // namespace xbabel::cli
