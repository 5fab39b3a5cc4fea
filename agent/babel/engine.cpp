#include "engine.hpp"

#include <stdexcept>
#include <utility>

namespace xbabel::babel {

Router::Engine::Engine(Startup& startup, Time now)
    : context(startup, now),
      recovery(context, routes, updates,
               (context.settings().router_id || startup.last_id) &&
                   !(startup.saved && startup.saved->router_id == context.identity.id())),
      succession(startup, context, interfaces, routes, updates, selector, hellos, neighbours) {}

void Router::Engine::reconfigure(const Settings& settings) {
    const Filters before = std::exchange(context.settings_, settings).filters;
    const Filters& after = settings.filters;
    if (before.in != after.in || before.install != after.install) scanner.reapply_policy();
    if (before.out != after.out) retract_hidden();
    if (before.in == after.in) return;
    // What the old rules denied has not been kept.
    for (auto& [ifindex, interface] : interfaces)
        updates.request(interface, std::nullopt, wire::RouteRequest{});
}

void Router::Engine::set_capabilities(const Capabilities& capabilities) {
    if (std::exchange(context.capabilities_, capabilities) != capabilities) scanner.reapply_policy();
}

void Router::Engine::retract_hidden() {
    if (!succession.has_started()) return;
    updates.dump_everywhere({.retract_hidden = true});
    context.identity.mark_unsaved();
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
    updates.add_interface(interface);
    succession.interface_added(interface);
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
    const auto found = interfaces.find(ifindex);
    if (found == interfaces.end()) return;
    Interface& interface = found->second;
    succession.interface_removed(interface);
    neighbours.remove_all(interface);
    outbox.discard(ifindex);
    interfaces.erase(found);
}

void Router::Engine::start() {
    if (succession.has_started()) return;
    succession.start();
    scanner.scan_now();
}

void Router::Engine::receive(const Datagram& datagram) {
    start();
    receiver.receive(datagram);
}

void Router::Engine::advance() {
    start();
    neighbours.advance();
    scanner.advance();
    selector.advance();
    adoption.advance();
    succession.advance();
    requests.advance();
    recovery.advance(interfaces);
    id_clash.advance();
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
    if (!succession.has_started()) return long_ago;
    return std::min({neighbours.next_deadline(), adoption.next_deadline(), scanner.next_deadline(),
                     selector.next_deadline(), requests.next_deadline(), recovery.next_deadline(),
                     id_clash.next_deadline(), shutdown.next_deadline(), hellos.next_deadline(),
                     updates.next_deadline(), context.now() + 1h});
}

}  // namespace xbabel::babel
