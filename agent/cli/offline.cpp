#include "xbabel/cli/offline.hpp"

#include <iostream>

#include "table.hpp"
#include "xbabel/babel/filter.hpp"
#include "xbabel/config/convert.hpp"
#include "xbabel/kernel/tables.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/rib/originator.hpp"

namespace xbabel::cli {
namespace {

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
        const auto rule =
            babel::first_match(chain, {.pair = pair, .interface = name, .router_id = config.babel.router_id});
        if (rule && !chain[*rule].allow)
            text += fmt::format(", not on {} (filters.out[{}])", net::printable(name), *rule);
    }
    return text;
}

void list_announcements(const config::Config& config, const kernel::LinkMap& links,
                        const std::vector<std::string>& speakers) {
    const kernel::RouteStore foreign = kernel::read_foreign_routes();
    const auto originations = rib::preview_originations(config, links, foreign);
    if (originations.empty()) {
        std::cout << "Nothing would be announced but the routes learnt from neighbours.\n";
        return;
    }
    TextTable table(std::cout, {"WOULD ANNOUNCE", "METRIC", "BY"});
    for (const rib::Origination& each : originations) {
        table.add({each.pair.to_string(), std::to_string(each.route.metric),
                   fmt::format("{}[{}]{}", each.redistributed ? "filters.redistribute" : "announce",
                               each.index, denials(config, each.pair, speakers))});
    }
    table.flush();
    for (const net::PrefixPair& pair : rib::uncovered_announcements(config, foreign)) {
        std::cerr << fmt::format(
            "warning: no route covers the announced {}, so packets to its unused addresses can loop "
            "along a default route. Add {{\"dst\": \"{}\", \"reject\": true}} to \"static_routes\".\n",
            pair, pair.dst());
    }
}

}  // namespace

void check(const std::filesystem::path& file) {
    const auto config = config::load(file);
    std::cout << net::printable(file.string()) << " is valid.\n\n";
    const kernel::Links links;
    const auto speakers = list_interfaces(config, links.all());
    std::cout << '\n';
    list_announcements(config, links.all(), speakers);
}

void convert(const std::filesystem::path& file, const std::vector<std::string>& interfaces,
             const std::optional<std::filesystem::path>& key_dir) {
    config::ConvertOptions options{interfaces};
    if (key_dir) options.key_dir = std::filesystem::absolute(*key_dir);
    auto conversion = config::convert_file(file, options);
    for (const auto& key : conversion.key_files) {
        if (key_dir) {
            config::write_key_file(key);
        } else {
            conversion.warnings.push_back(
                fmt::format("keys are not printed: put the value in {}, or use --key-dir to have it written",
                            key.path.string()));
        }
    }
    for (const auto& warning : conversion.warnings) std::cerr << "warning: " << warning << '\n';
    std::cout << conversion.json;
}

}  // namespace xbabel::cli
