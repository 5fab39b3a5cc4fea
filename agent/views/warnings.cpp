// The status's warnings: what is amiss on the machine or in the configuration.
#include "xbabel/kernel/policy_rules.hpp"
#include "xbabel/speaker/host_settings.hpp"
#include "xbabel/speaker/interface_warnings.hpp"
#include "xbabel/views/view.hpp"

namespace xbabel::views {
namespace {

// VPN clients add rules that look the main table up for their own marked packets, or without its defaults.
// Those do what they are meant to.
std::vector<std::string> rule_warnings() {
    std::vector<kernel::PolicyRule> rules;
    try {
        rules = kernel::read_policy_rules(net::Family::ipv4);
    } catch (const std::system_error&) {
        return {};  // the fast path reports it
    }
    std::vector<std::string> warnings;
    std::set<std::uint32_t> passed;
    for (const kernel::PolicyRule& rule : rules) {
        if (rule.is_own) passed.insert(rule.table);
        if (!rule.hides_source_routes() || passed.contains(rule.table) || rule.mark_mask != 0 ||
            rule.suppress_length)
            continue;
        warnings.push_back(
            fmt::format("`ip -4 rule` {} looks table {} up ahead of xbabel's rules, and so hides its "
                        "source-specific routes",
                        rule.priority, rule.table));
    }
    return warnings;
}

}  // namespace

std::vector<std::string> warnings_of(const Components& components) {
    const config::Config& config = components.config;
    const kernel::LinkMap& links = components.links.all();
    std::vector<std::string> all = config.warnings;
    const auto add = [&](const auto& found) { all.insert(all.end(), found.begin(), found.end()); };
    add(speaker::unmatched_warnings(config, links));
    add(speaker::unaddressed_warnings(config, links));
    add(components.speaker.warnings());
    for (const auto& warning : {speaker::rp_filter_warning(config, links),
                                speaker::icmp_warning(config, links, components.rib.main_fib())}) {
        if (warning) all.push_back(*warning);
    }
    add(rule_warnings());
    add(components.rib.warnings());
    return all;
}

}  // namespace xbabel::views
