#include <utility>

#include "engine.hpp"
#include "xbabel/babel/filter.hpp"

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

Router::Router(Startup startup, Time now) : engine_(std::make_unique<Engine>(startup, now)) {}
Router::Router(Router&&) noexcept = default;
Router& Router::operator=(Router&&) noexcept = default;
Router::~Router() = default;

Router::Engine& Router::at(Time now) {
    engine_->context.now_ = std::max(engine_->context.now(), now);
    return *engine_;
}

void Router::reconfigure(const Settings& settings, Time now) { at(now).reconfigure(settings); }

void Router::set_capabilities(const Capabilities& capabilities, Time now) {
    at(now).set_capabilities(capabilities);
}

void Router::set_interface(const SystemLink& link, const InterfaceSettings& settings, Time now) {
    at(now).set_interface(link, settings);
}

void Router::remove_interface(std::uint32_t ifindex, Time now) { at(now).remove_interface(ifindex); }

void Router::originate(const net::PrefixPair& pair, const LocalRoute& route, Time now) {
    if (!is_routable(pair) || Metric{route.metric}.is_infinite()) {
        withdraw(pair, now);
        return;
    }
    Engine& engine = at(now);
    engine.id_clash.on_originate(pair);
    engine.selector.originate(engine.routes.find_or_add(pair), route);
}

void Router::withdraw(const net::PrefixPair& pair, Time now) {
    if (PairRow* row = at(now).routes.find(pair)) engine_->selector.withdraw(*row);
}

void Router::refuse(const net::PrefixPair& pair, Time now) {
    if (PairRow* row = at(now).routes.find(pair)) engine_->scanner.refuse(*row);
}

void Router::retry_refused(Time now) { at(now).scanner.retry_refused(); }

void Router::receive(const Datagram& datagram, Time now) { at(now).receive(datagram); }
void Router::advance(Time now) { at(now).advance(); }
Time Router::next_deadline() const { return engine_->next_deadline(); }

std::vector<RouteChange> Router::take_route_changes(std::size_t max) {
    return engine_->routes.take_changes(max);
}
bool Router::has_route_changes() const { return engine_->routes.has_changes(); }

std::optional<SavedState> Router::take_state_to_save() {
    if (!engine_->context.identity.take_unsaved()) return std::nullopt;
    return engine_->succession.saved_state();
}

std::vector<AnnouncedChange> Router::take_announced_changes() {
    return engine_->routes.announced_pairs().take_changes();
}

std::vector<Packet> Router::take_packets() { return engine_->outbox.take(); }
std::vector<Event> Router::take_events() { return engine_->context.reporter.take_events(); }

void Router::adopt(const RouteChange& installed, Time now) { at(now).adoption.adopt(installed); }

// The time that neighbours get to confirm what is adopted begins when they are listened to.
void Router::greet(Time now) {
    Engine& engine = at(now);
    engine.context.started_ = engine.context.now();
    engine.succession.greet();
}

// The neighbour has dropped the Hello that made it ask.
void Router::answer_challenges(const Datagram& datagram, Time now) {
    if (const Interface* interface = at(now).receiver.answer_challenges(datagram))
        engine_->succession.greet_again(*interface);
}

void Router::announce_pause(Duration pause, Time now) { at(now).shutdown.pause(pause); }
void Router::drain(Time now) { at(now).shutdown.drain({}); }
void Router::drain_and_pause(Duration pause, Time now) { at(now).shutdown.drain(pause); }
bool Router::is_finished() const { return engine_->shutdown.is_finished(); }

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
