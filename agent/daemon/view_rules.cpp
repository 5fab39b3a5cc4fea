// What the status says of other people's policy rules.
#include "view.hpp"
#include "xbabel/kernel/policy_rules.hpp"

namespace xbabel::daemon {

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

}  // namespace xbabel::daemon
