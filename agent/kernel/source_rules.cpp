#include "xbabel/kernel/source_rules.hpp"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include <utility>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {
namespace {

constexpr std::size_t max_rule_warnings = 20;

// Rules of one priority can only be appended, and a jump lands on the first of them.
const char* why_no_run_before(const ForeignLookup& lookup) {
    if (lookup.priority == 0 || !lookup.is_first_of_priority) return "give it a priority of its own";
    return lookup.does_more ? "remove its `realms` or `suppress_ifgroup`" : nullptr;
}

// VPN clients add rules that look the main table up for their own marked packets, or without its defaults.
// Those do what they are meant to.
bool hides_main_run(const ForeignLookup& lookup) {
    return lookup.table == main_table && lookup.priority <= SourceRules::priority &&
           !lookup.suppress_length && !lookup.selectors.attributes.contains(FRA_FWMASK);
}

}  // namespace

SourceRules::SourceRules(SourceTables& tables, const KernelEventSink& trace)
    : tables_(tables), trace_(trace) {
    RuleList installed;
    tables_.is_supported = static_cast<bool>(read_rule_list(socket_, installed));
    for (const auto& [run_priority, run] : installed.own) {
        auto home = run_priority == priority ? std::optional(main_table) : std::nullopt;
        for (const OwnRule& rule : run.rules) {
            if (rule.suppress_length) home = rule.table;
            if (home) tables_.adopt(rule.table, *home, rule.src);
        }
    }
}

// The lengths that the rule after the run suppresses are left out.
SourceRules::Run SourceRules::run_for(std::uint32_t home,
                                      std::optional<std::uint32_t> suppress_length) const {
    Run rules;
    // In reverse, longer destinations come first, and longer sources before those that contain them.
    for (auto it = tables_.all().rbegin(); it != tables_.all().rend(); ++it) {
        const auto& [purpose, table] = *it;
        if (purpose.home != home || purpose.dst_length <= suppress_length) continue;
        if (rules.empty() || SourceTables::length_served_by(rules.back().table) != purpose.dst_length)
            rules.push_back({.table = home, .suppress_length = purpose.dst_length});
        rules.push_back({table, purpose.src});
    }
    return rules;
}

SourceRules::Runs SourceRules::plan(const std::vector<ForeignLookup>& lookups) {
    Runs runs;
    warnings_.clear();
    Run of_main = run_for(main_table, std::nullopt);
    std::size_t count = of_main.size();
    if (count != 0) runs[priority] = std::move(of_main);
    for (const ForeignLookup& lookup : lookups) {
        if (runs.contains(priority) && hides_main_run(lookup) && warnings_.size() < max_rule_warnings) {
            warnings_.push_back(
                fmt::format("`ip -4 rule` {} looks table {} up ahead of xbabel's rules, and so hides its "
                            "source-specific routes",
                            lookup.priority, lookup.table));
        }
        Run run = lookup.table == main_table ? Run() : run_for(lookup.table, lookup.suppress_length);
        if (run.empty()) continue;
        const char* remedy = why_no_run_before(lookup);
        if (runs.contains(lookup.priority - 1)) remedy = "give it a priority of its own";
        if (count + run.size() >= max_rules) remedy = "look the table up in fewer rules";
        if (remedy != nullptr) {
            if (warnings_.size() == max_rule_warnings) continue;
            warnings_.push_back(fmt::format(
                "a rule of priority {} in `ip -4 rule` misses the source-specific routes of table {}: {}",
                lookup.priority, lookup.table, remedy));
            continue;
        }
        if (lookup.selectors != RuleSelectors()) {
            OwnRule guard{.skipped = lookup.selectors};
            guard.skipped->inverted = !lookup.selectors.inverted;
            run.insert(run.begin(), std::move(guard));
        }
        count += run.size();
        runs[lookup.priority - 1] = std::move(run);
    }
    return runs;
}

SourceRules::Synced SourceRules::sync() {
    const bool expected = tables_.prune();
    suspect_ = false;
    if (!tables_.is_supported) return {};

    RuleList installed;
    if (netlink::Outcome outcome = read_rule_list(socket_, installed); !outcome) return {outcome};
    Runs before = std::exchange(planned_, plan(installed.lookups));
    for (const auto& [run_priority, run] : planned_) installed.own.try_emplace(run_priority);
    Synced synced;
    for (const auto& [run_priority, run] : installed.own) {
        const auto planned = planned_.find(run_priority);
        const Run wanted = planned == planned_.end() ? Run() : planned->second;
        // To follow someone else's rules is no repair.
        if (!expected && run.rules != wanted && before[run_priority] == wanted) synced.repaired = true;
        if (netlink::Outcome outcome = rewrite(run_priority, run, wanted); !outcome)
            synced.outcome = std::move(outcome);
    }
    return synced;
}

// Rules of one priority can only be appended. So the right tail is appended behind the wrong one, which is
// then removed from its end: at every moment, a packet meets the start of the old list or the whole of the
// new.
netlink::Outcome SourceRules::rewrite(std::uint32_t run_priority, const RuleList::Run& installed,
                                      const Run& wanted) {
    const Run& old = installed.rules;
    const auto kept = installed.overtaken ? 0 : std::ranges::mismatch(old, wanted).in1 - old.begin();
    netlink::Outcome outcome;
    for (auto rule = wanted.begin() + kept; rule != wanted.end() && outcome; ++rule)
        outcome = write(RTM_NEWRULE, run_priority, *rule);
    for (auto rule = old.rbegin(); rule != old.rend() - kept; ++rule) write(RTM_DELRULE, run_priority, *rule);
    return outcome;
}

netlink::Outcome SourceRules::write(int type, std::uint32_t run_priority, const OwnRule& rule) {
    netlink::Outcome outcome = socket_.request(rule_message(type, run_priority, rule));
    if (trace_) {
        const Operation operation = type == RTM_NEWRULE ? Operation::add : Operation::remove;
        trace_(RuleWrite{operation, rule.table, rule.src, rule.suppress_length, outcome,
                         rule.skipped ? std::optional(run_priority + 1) : std::nullopt});
    }
    return outcome;
}

}  // namespace xbabel::kernel
