// The part of Selector that says why it chose as it did.
#include "routes/selector.hpp"

namespace xbabel::babel {

trace::SelectionReason Selector::outcome_of(const PairState& state, const LearntRoute& route) const {
    using trace::SelectionReason;
    if (route.selected) return SelectionReason::selected;
    if (state.status() == PairStatus::local) return SelectionReason::local_route;
    if (route.penalty.is_infinite()) return SelectionReason::not_installable;
    if (route.metric.is_infinite()) return SelectionReason::link_down;
    const LearntRoute* selected = state.selected();
    if (selected != nullptr && route.metric >= selected->metric) return SelectionReason::not_shorter;
    if (selected != nullptr && is_on_probation(state, route, *selected)) return SelectionReason::probation;
    if (!state.is_feasible(route)) return SelectionReason::unfeasible;
    return selected != nullptr ? SelectionReason::hysteresis : SelectionReason::restarting;
}

void Selector::trace_switch(const PairRow& row) const {
    const auto& [pair, state] = row;
    if (state.hop() == nullptr)
        context_.reporter.trace({"", pair, trace::RouteLost{state.status() == PairStatus::held}});
    for (const LearntRoute& route : state.routes()) trace_route(row, route);
}

void Selector::trace_route(const PairRow& row, const LearntRoute& route) const {
    if (route.hop->is_void()) return;
    const Neighbour& neighbour = route.neighbour();
    context_.reporter.trace({neighbour.interface->link().name, row.first,
                             trace::RouteJudged{neighbour.key.address, route.origin, route.advertised,
                                                route.metric, outcome_of(row.second, route)}});
}

}  // namespace xbabel::babel
