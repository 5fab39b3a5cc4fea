// Which route of which table a packet takes.
#include "view.hpp"
#include "xbabel/kernel/rule_order.hpp"

namespace xbabel::daemon {
namespace {

using Matches = std::map<std::uint32_t, std::vector<fib::Route>>;  // by table; the best first, and never none

// Routes with a source do not count, but for the two halves that stand for the uplinks' plain default.
std::vector<fib::Route> explain_sourceless(const fib::Fib& fib, const net::Address& dst) {
    auto routes = fib.explain(dst, net::Address(dst.family()));
    std::erase_if(routes, [](const fib::Route& route) {
        return route.pair.is_source_specific() && route.attributes.origin != fib::Origin::uplink;
    });
    return routes;
}

Matches matches_of(const kernel::Fibs& fibs, const control::LookupQuery& query) {
    Matches matches;
    for (const auto& [table, fib] : fibs) {
        if (query.table.value_or(table) != table) continue;
        auto routes = query.src && !query.multicast_rpf ? fib.explain(query.dst, *query.src)
                      : query.multicast_rpf             ? fib.explain_multicast_rpf(query.dst)
                                                        : explain_sourceless(fib, query.dst);
        if (!routes.empty()) matches[table] = std::move(routes);
    }
    return matches;
}

// A rule that is sure to match comes before one that depends on what the query does not say.
std::optional<kernel::TableVisit> deciding_visit(const Matches& matches,
                                                 const std::vector<kernel::TableVisit>& visits) {
    const auto main = matches.find(kernel::main_table);
    if (main != matches.end() && main->second.front().attributes.origin == fib::Origin::local)
        return kernel::TableVisit{kernel::main_table};
    for (const bool is_certain : {true, false}) {
        for (const kernel::TableVisit& visit : visits) {
            const auto found = matches.find(visit.table);
            if (visit.is_certain != is_certain || found == matches.end()) continue;
            const fib::Route& best = found->second.front();
            const bool is_suppressed = best.attributes.action.kind != fib::Action::Kind::reject &&
                                       static_cast<int>(best.pair.dst().length()) <= visit.suppressed_length;
            if (!is_suppressed && !kernel::is_throw(best.attributes)) return visit;
        }
    }
    return std::nullopt;
}

std::string why_not_taken(std::uint32_t table, const std::vector<kernel::TableVisit>& visits) {
    const auto visit = std::ranges::find(visits, table, &kernel::TableVisit::table);
    if (visit == visits.end()) return fmt::format("no policy rule leads this packet to table {}", table);
    if (!visit->is_certain) return fmt::format("only for the packets that rule {} selects", visit->priority);
    return fmt::format("the policy rules prefer another table to table {}", table);
}

}  // namespace

control::LookupView look_up(const Components& components, const control::LookupQuery& query) {
    const Matches matches = matches_of(components.rib.fibs(), query);
    if (matches.empty()) return {.path = "none", .path_reason = "no route matches"};
    const bool has_choice = !query.table && components.rib.fibs().size() > 1;
    const auto visits = has_choice ? kernel::tables_visited(query.dst, query.src)
                                   : std::vector<kernel::TableVisit>{{matches.begin()->first}};
    const auto deciding = has_choice ? deciding_visit(matches, visits) : visits.front();
    if (!deciding) return {.path = "none", .path_reason = why_not_taken(matches.begin()->first, visits)};

    control::LookupView view{.path = "kernel"};
    const auto add = [&](std::uint32_t table, const std::string& why) {
        for (const auto& [pair, attributes] : matches.at(table)) {
            view.candidates.push_back({pair, name_of(attributes.origin), attributes.metric,
                                       view_of(attributes.action, components.links), table, why});
        }
    };
    add(deciding->table, "");
    for (const auto& [table, routes] : matches) {
        if (table != deciding->table) add(table, why_not_taken(table, visits));
    }

    if (query.multicast_rpf) {
        view.path_reason = "the fast path forwards no multicast";
    } else if (!deciding->is_certain) {
        view.path_reason = why_not_taken(deciding->table, visits);
    } else if (deciding->table != kernel::main_table) {
        view.path_reason = "the fast path holds the main table alone";
    } else {
        auto explanation = components.fast_path.explain(
            query.dst, query.src, matches.at(deciding->table).front().attributes.action);
        if (explanation.fast) view.path = "fast";
        view.path_reason = std::move(explanation.reason);
    }
    return view;
}

}  // namespace xbabel::daemon
