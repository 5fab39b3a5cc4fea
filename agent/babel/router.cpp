#include <utility>

#include "engine.hpp"
#include "xbabel/babel/filter.hpp"

namespace xbabel::babel {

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
void Router::announce_pause(Duration pause, Time now) { at(now).shutdown.pause(pause); }
void Router::drain(Time now) { at(now).shutdown.drain({}); }
void Router::drain_and_pause(Duration pause, Time now) { at(now).shutdown.drain(pause); }
bool Router::is_finished() const { return engine_->shutdown.is_finished(); }

}  // namespace xbabel::babel
