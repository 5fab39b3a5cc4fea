#include "xbabel/kernel/source_rules.hpp"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include <utility>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {
namespace {

// Table 42160003 is the fourth for destinations of length 16.
constexpr std::uint32_t first_source_table = 42'000'000;
constexpr std::uint32_t tables_per_length = 10'000;

unsigned length_served_by(std::uint32_t table) { return (table - first_source_table) / tables_per_length; }

}  // namespace

SourceRules::SourceRules(const KernelEventSink& trace) : trace_(trace) {
    Installed installed;
    supported_ = static_cast<bool>(read(installed));
    for (const Rule& rule : installed.rules) {
        if (!is_source_table(rule.table) || sources_.contains(rule.table)) continue;
        if (tables_.try_emplace({length_served_by(rule.table), rule.src}, rule.table).second) {
            sources_[rule.table] = rule.src;
        }
    }
}

bool SourceRules::is_source_table(std::uint32_t table) {
    return table >= first_source_table && length_served_by(table) <= 32;
}

std::optional<std::uint32_t> SourceRules::table_for(unsigned dst_length, const net::Prefix& src) {
    if (const auto known = tables_.find({dst_length, src}); known != tables_.end()) return known->second;
    if (tables_.size() >= max_tables) return std::nullopt;
    std::uint32_t table = first_source_table + dst_length * tables_per_length;
    while (sources_.contains(table) || route_counts_.contains(table)) ++table;
    sources_[table] = src;
    changed_ = true;
    return tables_[{dst_length, src}] = table;
}

std::optional<net::Prefix> SourceRules::source_of(std::uint32_t table) const {
    const auto known = sources_.find(table);
    return known == sources_.end() ? std::nullopt : std::optional(known->second);
}

void SourceRules::count_routes(std::uint32_t table, int change) {
    if (!is_source_table(table) || (route_counts_[table] += change) > 0) return;
    route_counts_.erase(table);
    changed_ = true;
}

std::vector<SourceRules::Rule> SourceRules::wanted() const {
    std::vector<Rule> rules;
    // In reverse, longer destinations come first, and longer sources before those that contain them.
    for (auto it = tables_.rbegin(); it != tables_.rend(); ++it) {
        const auto& [length, src] = it->first;
        if (rules.empty() || length_served_by(rules.back().table) != length) {
            rules.push_back({.table = main_table, .suppress_length = length});
        }
        rules.push_back({it->second, src});
    }
    return rules;
}

// Rules of one priority can only be appended. So the right tail is appended behind the wrong one, which is
// then removed from its end: at every moment, a packet meets the start of the old list or the whole of the
// new.
SourceRules::Synced SourceRules::sync() {
    const bool expected = std::exchange(changed_, false);
    suspect_ = false;
    if (!supported_) return {};
    std::erase_if(tables_, [&](const auto& entry) { return !route_counts_.contains(entry.second); });
    std::erase_if(sources_, [&](const auto& entry) { return !route_counts_.contains(entry.first); });

    Installed installed;
    if (netlink::Outcome outcome = read(installed); !outcome) return {outcome};
    const std::vector<Rule>& old = installed.rules;
    const std::vector<Rule> rules = wanted();
    const auto kept =
        installed.overtaken > 0
            ? 0
            : std::mismatch(old.begin(), old.end(), rules.begin(), rules.end()).first - old.begin();
    Synced synced{.repaired = !expected && old != rules};
    for (auto rule = rules.begin() + kept; rule != rules.end() && synced.outcome; ++rule) {
        synced.outcome = write(RTM_NEWRULE, *rule);
    }
    for (auto rule = old.rbegin(); rule != old.rend() - kept; ++rule) write(RTM_DELRULE, *rule);
    return synced;
}

netlink::Outcome SourceRules::read(Installed& installed) {
    const auto collect = [&](const nlmsghdr& message) {
        const auto header = netlink::header_of<fib_rule_hdr>(message);
        const auto attributes = netlink::AttributeList::after<fib_rule_hdr>(message);
        if (attributes.get<std::uint32_t>(FRA_PRIORITY) != priority) return;
        if (attributes.get<std::uint8_t>(FRA_PROTOCOL) != own_protocol) {
            installed.overtaken = installed.rules.size();
            return;
        }
        Rule& rule = installed.rules.emplace_back();
        rule.table = attributes.get<std::uint32_t>(FRA_TABLE).value_or(header.table);
        if (const auto src = attributes.address(FRA_SRC, net::Family::ipv4))
            rule.src = {*src, header.src_len};
        rule.suppress_length = attributes.get<std::uint32_t>(FRA_SUPPRESS_PREFIXLEN);
        if (rule.suppress_length == UINT32_MAX) rule.suppress_length.reset();
    };
    return socket_.dump(netlink::Message(RTM_GETRULE, 0, fib_rule_hdr{.family = AF_INET}), collect,
                        [&] { installed = {}; });
}

netlink::Outcome SourceRules::write(int type, const Rule& rule) {
    netlink::Message message(type, type == RTM_NEWRULE ? NLM_F_CREATE : 0,
                             fib_rule_hdr{.family = AF_INET,
                                          .src_len = static_cast<std::uint8_t>(rule.src.length()),
                                          .action = FR_ACT_TO_TBL});
    message.put(FRA_PRIORITY, priority).put(FRA_PROTOCOL, own_protocol).put(FRA_TABLE, rule.table);
    if (!rule.src.is_any()) message.put(FRA_SRC, rule.src.address());
    if (rule.suppress_length) message.put(FRA_SUPPRESS_PREFIXLEN, *rule.suppress_length);
    netlink::Outcome outcome = socket_.request(message);
    if (trace_) {
        const Operation operation = type == RTM_NEWRULE ? Operation::add : Operation::remove;
        trace_(RuleWrite{operation, rule.table, rule.src, rule.suppress_length, outcome});
    }
    return outcome;
}

}  // namespace xbabel::kernel
