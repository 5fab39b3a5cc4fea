// Which rule, which table and which route a packet takes.
#include <linux/rtnetlink.h>

#include "xbabel/net/text.hpp"
#include "xbabel/rib/rule_walk.hpp"
#include "xbabel/views/view.hpp"

namespace xbabel::views {
namespace {

using Visits = std::vector<rib::RuleVisit>;

rib::PacketQuery packet_of(const control::LookupQuery& query, const kernel::Links& links) {
    rib::PacketQuery packet{.dst = query.dst,
                            .src = query.multicast_rpf ? std::nullopt : query.src,
                            .mark = query.mark,
                            .multicast_rpf = query.multicast_rpf};
    if (query.iif.empty()) return packet;
    for (const auto& [index, link] : links.all()) {
        if (net::printable(link.name) == query.iif) packet.iif = index;
    }
    if (!packet.iif)
        throw std::invalid_argument(fmt::format("there is no interface \"{}\"", net::printable(query.iif)));
    return packet;
}

std::vector<kernel::PolicyRule> rules_for(const control::LookupQuery& query) {
    if (!query.table) return kernel::read_policy_rules(query.dst.family());
    if (*query.table == kernel::main_table)
        return {{.table = kernel::local_table}, {.table = kernel::main_table}};
    return {{.table = *query.table}};
}

std::string why_not_taken(std::uint32_t table, const Visits& visits) {
    const auto visit =
        std::ranges::find(visits, table, [](const rib::RuleVisit& each) { return each.rule.table; });
    if (visit == visits.end()) return fmt::format("no policy rule leads this packet to table {}", table);
    if (!visit->is_certain)
        return fmt::format("only for the packets that rule {} selects", visit->rule.priority);
    return fmt::format("the policy rules prefer another table to table {}", table);
}

// Why the fast path need not be asked.
std::string reservation(const control::LookupQuery& query, const Visits& visits,
                        const rib::RuleVisit& deciding) {
    if (query.multicast_rpf) return "the fast path forwards no multicast";
    if (query.table.value_or(kernel::main_table) != kernel::main_table)
        return "the policy rules were left out";
    if (!deciding.is_certain) return why_not_taken(deciding.rule.table, visits);
    for (const rib::RuleVisit* visit = visits.data(); visit != &deciding; ++visit) {
        if (!visit->routes && visit->rule.table != RT_TABLE_DEFAULT)
            return fmt::format("unless table {}, which xbabel does not follow, has a route",
                               visit->rule.table);
    }
    return "";
}

}  // namespace

control::LookupView look_up(const Components& components, const control::LookupQuery& query) {
    const rib::PacketQuery packet = packet_of(query, components.links);
    const rib::FibFinder fib_of = [&](std::uint32_t table) { return components.rib.fib_of(table); };
    const Visits visits = rib::visit_rules(rules_for(query), fib_of, packet);
    const auto deciding = std::ranges::find(visits, true, &rib::RuleVisit::decides);

    std::map<std::uint32_t, std::vector<fib::Route>> others;
    for (const auto& [table, fib] : components.rib.fibs()) {
        if (!query.table) others[table] = rib::matching_routes(fib, packet);
    }
    for (const rib::RuleVisit& visit : visits) {
        if (visit.routes && visit.rule.table != kernel::local_table)
            others.try_emplace(visit.rule.table, *visit.routes);
    }
    std::erase_if(others, [](const auto& each) { return each.second.empty(); });
    if (deciding == visits.end())
        return {.path = "none",
                .path_reason =
                    others.empty() ? "no route matches" : why_not_taken(others.begin()->first, visits)};

    control::LookupView view{.path = "kernel", .tier = "stack"};
    if (!query.table) view.rule = deciding->rule.priority;
    if (deciding->rule.action == kernel::PolicyRule::Action::reject) {
        view.path = "none";
        view.path_reason = fmt::format("rule {} rejects {}", deciding->rule.priority,
                                       deciding->is_certain ? "the packet" : "the packets that it selects");
        return view;
    }
    const auto add = [&](std::uint32_t table, const std::vector<fib::Route>& routes, const std::string& why) {
        for (const auto& [pair, attributes] : routes) {
            view.candidates.push_back({pair, name_of(attributes.origin), attributes.metric,
                                       view_of(attributes.action, components.links), table, why});
        }
    };
    const std::uint32_t table =
        deciding->rule.table == kernel::local_table ? kernel::main_table : deciding->rule.table;
    add(table, *deciding->routes, "");
    for (const auto& [other, routes] : others) {
        if (other != table) add(other, routes, why_not_taken(other, visits));
    }

    view.path_reason = reservation(query, visits, *deciding);
    if (!view.path_reason.empty()) return view;
    auto explanation =
        components.fast_path.explain({query.dst, query.src, packet.iif.value_or(0), query.mark},
                                     deciding->routes->front().attributes.action);
    view.tier = explanation.tier;
    if (view.tier != "stack") view.path = "fast";
    view.path_reason = std::move(explanation.reason);
    return view;
}

}  // namespace xbabel::views
