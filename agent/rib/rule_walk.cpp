#include "xbabel/rib/rule_walk.hpp"

#include <algorithm>

#include "xbabel/kernel/route.hpp"

namespace xbabel::rib {
namespace {

using kernel::PolicyRule;

// Nothing where the query does not say.
std::optional<bool> matches(const PolicyRule& rule, const PacketQuery& query) {
    const bool fails = rule.misses_all || rule.iif == PolicyRule::absent_link ||
                       (rule.dst && !rule.dst->contains(query.dst)) ||
                       (rule.src && query.src && !rule.src->contains(*query.src)) ||
                       (rule.iif != 0 && query.iif && rule.iif != *query.iif) ||
                       ((rule.mark ^ query.mark) & rule.mark_mask) != 0;
    if (fails) return rule.inverted;
    if ((rule.src && !query.src) || (rule.iif != 0 && !query.iif) || rule.extra != PolicyRule::Extra::none)
        return std::nullopt;
    return !rule.inverted;
}

// The main FIB holds the local table too.
std::optional<std::vector<fib::Route>> routes_for(const PolicyRule& rule, const FibFinder& fib_of,
                                                  const PacketQuery& query) {
    if (rule.action != PolicyRule::Action::look_up) return std::vector<fib::Route>();
    const bool is_local = rule.table == kernel::local_table;
    const fib::Fib* fib = fib_of(is_local ? kernel::main_table : rule.table);
    if (fib == nullptr) return std::nullopt;
    auto routes =
        rule.hides_source_routes() ? fib->explain_multicast_rpf(query.dst) : matching_routes(*fib, query);
    if (is_local && !routes.empty() && routes.front().attributes.origin != fib::Origin::local) routes.clear();
    if (!is_local)
        std::erase_if(routes,
                      [](const fib::Route& route) { return route.attributes.origin == fib::Origin::local; });
    return routes;
}

bool has_answer(const RuleVisit& visit) {
    if (visit.rule.action == PolicyRule::Action::reject) return true;
    if (!visit.routes || visit.routes->empty()) return false;
    const fib::Route& best = visit.routes->front();
    if (best.attributes.action.kind == fib::Action::Kind::reject)
        return best.attributes.action.trait != fib::Action::Trait::throws;
    return !visit.rule.suppress_length || best.pair.dst().length() > *visit.rule.suppress_length;
}

}  // namespace

std::vector<fib::Route> matching_routes(const fib::Fib& fib, const PacketQuery& query) {
    if (query.multicast_rpf) return fib.explain_multicast_rpf(query.dst);
    auto routes = fib.explain(query.dst, query.src.value_or(net::Address(query.dst.family())));
    std::erase_if(routes, [&](const fib::Route& route) {
        return !query.src && route.pair.is_source_specific() &&
               route.attributes.origin != fib::Origin::uplink;
    });
    return routes;
}

std::vector<RuleVisit> visit_rules(const std::vector<PolicyRule>& rules, const FibFinder& fib_of,
                                   const PacketQuery& query) {
    std::vector<RuleVisit> visits;
    std::uint32_t resume_at = 0;
    for (const PolicyRule& rule : rules) {
        const std::optional<bool> matched = matches(rule, query);
        if (rule.priority < resume_at || matched == false || rule.action == PolicyRule::Action::nothing)
            continue;
        if (rule.action != PolicyRule::Action::go_to) {
            visits.push_back({rule, matched.has_value(), routes_for(rule, fib_of, query)});
        } else if (matched) {
            resume_at = rule.target;
        }
    }
    auto deciding = std::ranges::find_if(
        visits, [](const RuleVisit& visit) { return visit.is_certain && has_answer(visit); });
    if (deciding == visits.end()) deciding = std::ranges::find_if(visits, has_answer);
    if (deciding != visits.end()) deciding->decides = true;
    return visits;
}

}  // namespace xbabel::rib
