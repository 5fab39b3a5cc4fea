#include "engine.hpp"

#include <utility>

namespace xbabel::babel {

Router::Engine::Engine(Startup& startup, Time now)
    : context(startup, now),
      own_seqno(context, announcer,
                context.settings.router_id && !(startup.saved && startup.saved->router_id == context.id)),
      had_state_(startup.saved.has_value()) {
    if (startup.saved) dormant_ = std::move(startup.saved->interfaces);
}

void Router::Engine::reconfigure(const Settings& settings) {
    const Filters before = std::exchange(context.settings, settings).filters;
    const Filters& after = settings.filters;
    if (before.in != after.in || before.install != after.install) sweeper.reapply_policy();
    if (before.out != after.out) announcer.dump_everywhere({.retract_hidden = true});
    if (before.in == after.in) return;
    // What the old rules denied has not been kept.
    for (auto& [ifindex, interface] : interfaces)
        announcer.request(interface, std::nullopt, wire::RouteRequest{});
}

void Router::Engine::set_interface(const Link& link, const InterfaceSettings& settings) {
    const auto found = interfaces.find(link.ifindex);
    if (found == interfaces.end()) {
        add_interface(link, settings);
    } else if (found->second.link != link || found->second.settings != settings) {
        change_interface(found->second, link, settings);
    }
}

void Router::Engine::add_interface(const Link& link, const InterfaceSettings& settings) {
    Interface added(context.entropy);
    added.authenticator.set_keys(settings.keys);
    Interface& interface = interfaces.emplace(link.ifindex, std::move(added)).first->second;
    interface.link = link;
    interface.settings = settings;
    interface.hello.seqno = context.random_seqno();
    announcer.add_interface(interface);

    if (const auto saved = std::ranges::find(dormant_, link.name, &SavedInterface::name);
        saved != dormant_.end()) {
        interface.hello.seqno = {saved->hello_seqno};
        for (const SavedNeighbour& neighbour : saved->neighbours) neighbours.presume(interface, neighbour);
        dormant_.erase(saved);
    }
    Greeter::greet_all(interface);
}

void Router::Engine::change_interface(Interface& interface, const Link& link,
                                      const InterfaceSettings& settings) {
    outbox.flush(interface);
    if (interface.settings.keys != settings.keys) interface.authenticator.set_keys(settings.keys);
    const Link old_link = std::exchange(interface.link, link);
    const InterfaceSettings old = std::exchange(interface.settings, settings);

    const bool renamed = old_link.name != link.name;
    const bool specific_changed = old.source_specific != settings.source_specific;
    if (renamed || specific_changed) {
        sweeper.reapply_policy();
        announcer.request(interface, std::nullopt, wire::RouteRequest{});
    }
    if (renamed || specific_changed || old_link.ipv4 != link.ipv4 || old.v4_via_v6 != settings.v4_via_v6 ||
        old.split_horizon != settings.split_horizon) {
        Announcer::dump(interface, {.retract_hidden = true, .retract_specific = old.source_specific});
    }
    for (auto& [address, neighbour] : interface.neighbours) neighbours.update_cost(*neighbour);
    // RFC 8966 §3.4.1: neighbours must hear of a longer interval before it takes effect.
    Greeter::greet_all(interface);
}

void Router::Engine::remove_interface(std::uint32_t ifindex) {
    constexpr std::size_t max_dormant = 64;
    const auto found = interfaces.find(ifindex);
    if (found == interfaces.end()) return;
    Interface& interface = found->second;
    if (dormant_.size() >= max_dormant) dormant_.erase(dormant_.begin());
    dormant_.push_back({interface.link.name, interface.hello.seqno.value});
    neighbours.remove_all(interface);
    outbox.discard(ifindex);
    interfaces.erase(found);
}

// Neighbours may still send this way what an earlier run announced, and announce it back. Unless this run
// carries on from that one, they are told to stop.
void Router::Engine::start() {
    started_ = true;
    const bool carries_on = context.relearning || (had_state_ && routes.size() != 0);
    if (!carries_on) greeter.retract_at_start();
    if (context.relearning) sweeper.sweep_now();
    for (SavedInterface& interface : dormant_) interface.neighbours.clear();
}

void Router::Engine::advance() {
    if (!started_) start();
    neighbours.advance();
    sweeper.advance();
    selector.advance();
    relearning.advance();
    requests.advance();
    own_seqno.advance(interfaces);
    departure.advance();
    greeter.advance();
    announcer.advance();
}

Time Router::Engine::next_deadline() const {
    if (!started_ || (context.relearning && context.sizes.adopted == 0)) return long_ago;
    return std::min({neighbours.next_deadline(), sweeper.next_deadline(), selector.next_deadline(),
                     requests.next_deadline(), own_seqno.next_deadline(), departure.next_deadline(),
                     greeter.next_deadline(), announcer.next_deadline(), context.now + 1h});
}

SavedState Router::Engine::saved_state() const {
    SavedState state{context.id, context.seqno.value, dormant_};
    for (const auto& [ifindex, interface] : interfaces) {
        SavedInterface saved{interface.link.name, interface.hello.seqno.value};
        for (const auto& [address, neighbour] : interface.neighbours) {
            saved.neighbours.push_back(
                {address, neighbour->hello_seqno.value, neighbour->rxcost.value, neighbour->txcost.value});
        }
        state.interfaces.push_back(std::move(saved));
    }
    return state;
}

}  // namespace xbabel::babel
