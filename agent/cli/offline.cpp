#include "xbabel/cli/offline.hpp"

#include <iostream>

#include "table.hpp"
#include "xbabel/babel/filter.hpp"
#include "xbabel/config/convert.hpp"
#include "xbabel/daemon/daemon.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::cli {
namespace {

std::vector<std::string> list_interfaces(const config::Config& config) {
    std::vector<std::string> speakers;
    std::vector<std::vector<std::string>> matches(config.interfaces.size());
    const kernel::Links links;
    for (const auto& [index, link] : links.all()) {
        const auto* entry = config.find_interface(link.name);
        if (entry == nullptr || link.loopback) continue;
        matches[static_cast<std::size_t>(entry - config.interfaces.data())].push_back(
            net::printable(link.name));
        if (entry->speaks_babel) speakers.push_back(link.name);
    }
    Table table(std::cout, {"INTERFACE", "BABEL", "MATCHES NOW"});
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

void list_announcements(const config::Config& config, const std::vector<std::string>& speakers) {
    const auto redistributed = daemon::preview_redistribution(config);
    if (config.announce.empty() && redistributed.empty()) {
        std::cout << "Nothing would be announced but the routes learnt from neighbours.\n";
        return;
    }
    Table table(std::cout, {"WOULD ANNOUNCE", "METRIC", "BY"});
    const auto add = [&](const net::PrefixPair& pair, std::uint16_t metric, const std::string& rule) {
        table.add({pair.to_string(), std::to_string(metric), rule + denials(config, pair, speakers)});
    };
    for (std::size_t i = 0; i < config.announce.size(); ++i) {
        add(config.announce[i].pair, config.announce[i].metric, fmt::format("announce[{}]", i));
    }
    for (const auto& route : redistributed)
        add(route.pair, route.metric, fmt::format("filters.redistribute[{}]", route.rule));
    table.flush();
}

}  // namespace

void check(const std::filesystem::path& file) {
    const auto config = config::load(file);
    std::cout << net::printable(file.string()) << " is valid.\n\n";
    const auto speakers = list_interfaces(config);
    std::cout << '\n';
    list_announcements(config, speakers);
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
