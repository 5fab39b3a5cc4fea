// The read-only half of Router.
#include "engine.hpp"

namespace xbabel::babel {
namespace {

NeighbourView view_of(const Neighbour& neighbour, Time now) {
    const Interface& interface = *neighbour.interface;
    return {.key = neighbour.key,
            .interface = interface.link().name,
            .reach = neighbour.multicast.bits(),
            .unicast_reach = neighbour.unicast.bits(),
            .rxcost = neighbour.rxcost.value,
            .txcost = neighbour.txcost.value,
            .cost = neighbour.cost.value,
            .rtt = neighbour.round_trip.smoothed(),
            .rtt_cost = neighbour.round_trip.penalty(interface.settings()).value,
            .authenticated = interface.authenticator.is_verified(neighbour.key.address, now),
            .routes = neighbour.routes};
}

PairView view_of(const RouteTable& routes, const PairRow& row, Time now) {
    const auto& [pair, state] = row;
    PairView view{.pair = pair,
                  .held = state.status() == PairStatus::held,
                  .adopted = state.status() == PairStatus::adopted};
    if (state.status() == PairStatus::local) view.local = routes.local_of(state);
    for (const LearntRoute& route : state.routes()) {
        if (route.hop->is_void()) continue;
        view.routes.push_back({.neighbour = route.neighbour().key,
                               .interface = route.neighbour().interface->link().name,
                               .next_hop = route.hop->address,
                               .router_id = route.origin,
                               .seqno = route.advertised.seqno.value,
                               .metric = route.current_metric().value,
                               .advertised_metric = route.advertised.metric.value,
                               .feasible = state.is_feasible(route),
                               .selected = route.selected,
                               .expires = route.expires_at_all() ? route.expires.at(now) : never});
    }
    for (const FeasibilityDistance& source : state.sources()) {
        view.sources.push_back(
            {source.origin, source.best.seqno.value, source.best.metric.value, source.expires.at(now)});
    }
    return view;
}

}  // namespace

const RouterId& Router::router_id() const { return engine_->context.identity.id(); }
std::uint16_t Router::seqno() const { return engine_->context.identity.seqno().value; }
const Statistics& Router::statistics() const { return engine_->context.reporter.statistics(); }

const TableSizes& Router::sizes() const {
    TableSizes& sizes = engine_->reported_sizes;
    sizes = engine_->routes.sizes();
    sizes.neighbours = engine_->neighbours.size();
    sizes.requests = engine_->requests.size();
    return sizes;
}

std::vector<InterfaceView> Router::interfaces() const {
    std::vector<InterfaceView> views;
    for (const auto& [ifindex, interface] : engine_->interfaces) {
        views.push_back({interface.link(), interface.settings(), interface.neighbours.size()});
        for (Key& key : views.back().settings.keys) key.secret.clear();
    }
    return views;
}

std::vector<NeighbourView> Router::neighbours() const {
    std::vector<NeighbourView> views;
    for (const auto& [ifindex, interface] : engine_->interfaces) {
        for (const auto& [address, neighbour] : interface.neighbours) {
            views.push_back(view_of(*neighbour, engine_->context.now()));
        }
    }
    return views;
}

std::vector<PairView> Router::pairs(const std::optional<net::PrefixPair>& after, std::size_t max) const {
    const RouteTable& routes = engine_->routes;
    std::vector<PairView> views;
    for (auto position = routes.after(after); position != routes.end() && views.size() < max; ++position) {
        views.push_back(view_of(routes, *position, engine_->context.now()));
    }
    return views;
}

std::optional<PairView> Router::find_pair(const net::PrefixPair& pair) const {
    const PairRow* row = engine_->routes.find(pair);
    return row == nullptr ? std::nullopt
                          : std::optional(view_of(engine_->routes, *row, engine_->context.now()));
}

void Router::set_trace_sink(TraceSink sink) { engine_->context.reporter.set_sink(std::move(sink)); }

}  // namespace xbabel::babel
