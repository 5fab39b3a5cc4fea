// The rules that the route table keeps between any two calls. Builds with XBABEL_CHECK_INVARIANTS check them.
#include "routes/route_table.hpp"

namespace xbabel::babel {
namespace {

std::string_view violation_in_routes(const PairState& state) {
    const auto routes = state.routes();
    const auto selected =
        std::ranges::count_if(routes, [](const LearntRoute& route) { return route.selected; });
    if (selected != (state.status() == PairStatus::selected ? 1 : 0))
        return "a route is marked as selected exactly when its pair is";
    for (const LearntRoute& route : routes) {
        const auto is_twin = [&](const LearntRoute& other) {
            return &other.neighbour() == &route.neighbour();
        };
        if (std::ranges::count_if(routes, is_twin) != 1) return "a neighbour has one route for a pair";
        if (!route.selected) continue;
        if (route.hop != state.hop()) return "the selected route's next hop is the installed one";
        if (route.metric.is_infinite()) return "the selected route has a finite metric";
        if (route.metric <= route.advertised.metric) return "a metric grows at every hop";
        if (!state.is_feasible(route)) return "the selected route is feasible";
    }
    return {};
}

}  // namespace

std::string RouteTable::find_violation() const {
    TableSizes counted;
    std::size_t routes = 0;
    std::size_t adopted = 0;
    std::size_t changed = 0;
    for (const auto& [pair, state] : rows_) {
        const PairStatus status = state.status_;
        const bool forwards = status == PairStatus::selected || status == PairStatus::adopted;
        std::string_view broken = violation_in_routes(state);
        if (forwards != (state.hop_ != nullptr))
            broken = "a pair has a next hop exactly when it is forwarded";
        if (!state.changed_ && state.installed_ != (forwards || status == PairStatus::held))
            broken = "the forwarding plane is told of every change";
        if (!broken.empty()) return fmt::format("{}, at {}", broken, pair);

        RouteCounts& counts = counts_of(counted, pair);
        counts.learnt += state.routes_.size();
        counts.selected += forwards ? 1 : 0;
        counts.held += status == PairStatus::held ? 1 : 0;
        counts.local += status == PairStatus::local ? 1 : 0;
        counted.sources += state.sources_.size();
        routes += state.routes_.size();
        adopted += status == PairStatus::adopted ? 1 : 0;
        changed += state.changed_ ? 1 : 0;
    }
    const bool counts_agree = counted.routes == sizes_.routes && counted.sources == sizes_.sources &&
                              routes == route_count_ && adopted == adopted_ && changed == changes_.size();
    return counts_agree ? "" : "the counts match the table";
}

}  // namespace xbabel::babel
