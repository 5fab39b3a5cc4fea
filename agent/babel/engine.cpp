#include "engine.hpp"

#include <stdexcept>
#include <utility>

namespace xbabel::babel {

Router::Engine::Engine(Startup& startup, Time now)
    : context(startup, now),
      recovery(context, routes, updates,
               context.settings().router_id &&
                   !(startup.saved && startup.saved->router_id == context.identity.id())),
      had_state_(startup.saved.has_value()) {
    if (startup.saved) dormant_ = std::move(startup.saved->interfaces);
}

void Router::Engine::reconfigure(const Settings& settings) {
    const Filters before = std::exchange(context.settings_, settings).filters;
    const Filters& after = settings.filters;
    if (before.in != after.in || before.install != after.install) scanner.reapply_policy();
    if (before.out != after.out) updates.dump_everywhere({.retract_hidden = true});
    if (before.in == after.in) return;
    // What the old rules denied has not been kept.
    for (auto& [ifindex, interface] : interfaces)
        updates.request(interface, std::nullopt, wire::RouteRequest{});
}

void Router::Engine::set_interface(const SystemLink& link, const InterfaceSettings& settings) {
    const auto found = interfaces.find(link.ifindex);
    if (found == interfaces.end()) {
        add_interface(link, settings);
    } else if (found->second.link() != link || found->second.settings() != settings) {
        change_interface(found->second, link, settings);
    }
}

void Router::Engine::add_interface(const SystemLink& link, const InterfaceSettings& settings) {
    Interface& interface =
        interfaces.try_emplace(link.ifindex, link, settings, context.entropy()).first->second;
    HelloSender::start_at(interface, random_seqno(context.entropy()));
    updates.add_interface(interface);

    if (const auto saved = std::ranges::find(dormant_, link.name, &SavedInterface::name);
        saved != dormant_.end()) {
        HelloSender::start_at(interface, {saved->hello_seqno});
        for (const SavedNeighbour& neighbour : saved->neighbours) neighbours.presume(interface, neighbour);
        dormant_.erase(saved);
    }
    HelloSender::introduce_to_all(interface);
}

void Router::Engine::change_interface(Interface& interface, const SystemLink& link,
                                      const InterfaceSettings& settings) {
    outbox.flush(interface);
    if (interface.settings().keys != settings.keys) interface.authenticator.set_keys(settings.keys);
    const SystemLink old_link = std::exchange(interface.link_, link);
    const InterfaceSettings old = std::exchange(interface.settings_, settings);

    const bool renamed = old_link.name != link.name;
    const bool specific_changed = old.source_specific != settings.source_specific;
    if (renamed || specific_changed) {
        scanner.reapply_policy();
        updates.request(interface, std::nullopt, wire::RouteRequest{});
    }
    if (renamed || specific_changed || old_link.ipv4 != link.ipv4 || old.v4_via_v6 != settings.v4_via_v6 ||
        old.split_horizon != settings.split_horizon) {
        UpdateScheduler::dump(interface, {.retract_hidden = true, .retract_specific = old.source_specific});
    }
    for (auto& [address, neighbour] : interface.neighbours) neighbours.update_cost(*neighbour);
    // RFC 8966 §3.4.1: neighbours must hear of a longer interval before it takes effect.
    HelloSender::introduce_to_all(interface);
}

void Router::Engine::remove_interface(std::uint32_t ifindex) {
    constexpr std::size_t max_dormant = 64;
    const auto found = interfaces.find(ifindex);
    if (found == interfaces.end()) return;
    Interface& interface = found->second;
    if (dormant_.size() >= max_dormant) dormant_.erase(dormant_.begin());
    dormant_.push_back({interface.link().name, interface.hello.seqno().value});
    neighbours.remove_all(interface);
    outbox.discard(ifindex);
    interfaces.erase(found);
}

// Neighbours may still send this way what an earlier run announced, and announce it back. Unless this run
// carries on from that one, they are told to stop.
void Router::Engine::start() {
    started_ = true;
    const bool carries_on = routes.has_adopted() || (had_state_ && routes.size() != 0);
    if (!carries_on) hellos.retract_at_start();
    if (routes.has_adopted()) scanner.scan_now();
    for (SavedInterface& interface : dormant_) interface.neighbours.clear();
}

void Router::Engine::advance() {
    if (!started_) start();
    neighbours.advance();
    scanner.advance();
    selector.advance();
    adoption.advance();
    requests.advance();
    recovery.advance(interfaces);
    shutdown.advance();
    hellos.advance();
    updates.advance();
#ifdef XBABEL_CHECK_INVARIANTS
    check_invariants();
#endif
}

// A large table is checked less often, so that the check costs each turn about the same.
void Router::Engine::check_invariants() {
    if (++unchecked_turns_ * 16 < routes.size()) return;
    unchecked_turns_ = 0;
    if (const std::string broken = routes.find_violation(); !broken.empty())
        throw std::logic_error("the route table breaks the rule that " + broken);
}

Time Router::Engine::next_deadline() const {
    if (!started_) return long_ago;
    return std::min({neighbours.next_deadline(), adoption.next_deadline(), scanner.next_deadline(),
                     selector.next_deadline(), requests.next_deadline(), recovery.next_deadline(),
                     shutdown.next_deadline(), hellos.next_deadline(), updates.next_deadline(),
                     context.now() + 1h});
}

SavedState Router::Engine::saved_state() const {
    SavedState state{context.identity.id(), context.identity.seqno().value, dormant_};
    for (const auto& [ifindex, interface] : interfaces) {
        SavedInterface saved{interface.link().name, interface.hello.seqno().value};
        for (const auto& [address, neighbour] : interface.neighbours) {
            saved.neighbours.push_back(
                {address, neighbour->hello_seqno.value, neighbour->rxcost.value, neighbour->txcost.value});
        }
        state.interfaces.push_back(std::move(saved));
    }
    return state;
}

}  // namespace xbabel::babel
