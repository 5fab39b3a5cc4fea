#include "greeter.hpp"

#include <utility>

namespace xbabel::babel {
namespace {

// Other routers want two Hellos before they use a link.
constexpr int hellos_in_a_greeting = 2;
constexpr Duration hurried_gap = 20ms;
constexpr int hellos_for_an_ihu = 3;  // RFC 8966 appendix B

// Static peers, and neighbours that treat this router as one.
std::set<net::Address> unicast_listeners(const Interface& interface) {
    std::set<net::Address> listeners(interface.settings.peers.begin(), interface.settings.peers.end());
    for (const auto& [address, neighbour] : interface.neighbours) {
        const bool may_need_it = neighbour->sends_hellos() || neighbour->presumed_rxcost;
        if (may_need_it && !neighbour->hears_multicast) listeners.insert(address);
    }
    listeners.erase(interface.link.link_local);
    return listeners;
}

bool is_troubled(const Interface& interface) {
    return std::ranges::any_of(interface.neighbours, [](const auto& item) {
        return item.second->multicast.has_losses() || item.second->cost.is_infinite();
    });
}

}  // namespace

void Greeter::greet_all(Interface& interface) {
    interface.hello.hurried = hellos_in_a_greeting;
    interface.hello.dump_owed = true;
    for (auto& [address, neighbour] : interface.neighbours) neighbour->ihus_owed = hellos_in_a_greeting;
}

void Greeter::greet(Neighbour& neighbour) const {
    neighbour.interface->hello.hurried = hellos_in_a_greeting;
    neighbour.interface->hello.dump_owed = true;
    neighbour.ihus_owed = hellos_in_a_greeting;
    neighbour.request_owed = true;
    neighbour.greeted = context_.now;
}

void Greeter::notify(Neighbour& neighbour) {
    neighbour.interface->hello.hurried = std::max(neighbour.interface->hello.hurried, 1);
    neighbour.ihus_owed = std::max(neighbour.ihus_owed, 1);
}

void Greeter::advance() {
    for (auto& [ifindex, interface] : interfaces_) {
        if (deadline_of(interface) > context_.now) continue;
        send_hello(interface);
        send_requests(interface);
        if (std::exchange(interface.hello.dump_owed, false)) Announcer::dump(interface);
    }
    retracts_ = false;
}

Time Greeter::next_deadline() const {
    Time deadline = never;
    for (const auto& [ifindex, interface] : interfaces_)
        deadline = std::min(deadline, deadline_of(interface));
    return deadline;
}

Time Greeter::deadline_of(const Interface& interface) {
    const HelloSchedule& hello = interface.hello;
    const Time due = hello.hurried > 0 ? std::min(hello.next, hello.last + hurried_gap) : hello.next;
    return hello.challengers.empty() ? due : std::max(due, hello.held_until);
}

// A peer gets a copy of the multicast Hello (RFC 8966 §3.4.1), which BIRD and ETX accept and a unicast one
// not.
void Greeter::send_hello(Interface& interface) {
    HelloSchedule& hello = interface.hello;
    const Duration interval = interface.settings.hello_interval;
    hello.seqno = hello.seqno + 1;
    context_.must_save = true;

    wire::Builder packet = outbox_.new_packet(interface);
    packet.add(wire::Hello{false, hello.seqno, to_interval(std::max(interval, context_.pause)),
                           timestamp(interface)});
    if (retracts_) packet.add(wire::WildcardRetraction{});
    if (hello.sent == 0) packet.add(wire::RouteRequest{});
    add_ihus(interface, packet);
    if (interface.settings.probe_mtu) packet.pad_to_capacity();
    outbox_.send(interface, context_.settings.multicast_group, packet.body());
    for (const net::Address& address : unicast_listeners(interface))
        outbox_.send(interface, address, packet.body());

    ++hello.sent;
    hello.challengers.clear();
    hello.hurried = std::max(hello.hurried - 1, 0);
    hello.last = context_.now;
    hello.next = context_.now + context_.jittered(interval);
}

void Greeter::add_ihus(Interface& interface, wire::Builder& packet) {
    const InterfaceSettings& settings = interface.settings;
    const bool scheduled = context_.now >= interface.hello.next;
    const bool for_all = interface.hello.sent % hellos_for_an_ihu == 0 ||
                         (scheduled && (settings.timestamps || is_troubled(interface)));
    const Interval interval =
        to_interval(std::max(settings.hello_interval * hellos_for_an_ihu, context_.pause));
    for (auto& [address, neighbour] : interface.neighbours) {
        if (!for_all && neighbour->ihus_owed == 0) continue;
        neighbour->ihus_owed = std::max(neighbour->ihus_owed - 1, 0);
        // Not having heard a Hello yet is no reason to make a neighbour drop its routes.
        if (neighbour->rxcost.is_infinite() && (context_.relearning || !neighbour->sends_hellos())) continue;
        const wire::Ihu ihu{address, neighbour->rxcost, interval,
                            settings.timestamps ? neighbour->round_trip.echo() : std::nullopt};
        if (settings.unicast || !packet.add(ihu)) send_ihu_alone(*neighbour, ihu);
    }
}

// RFC 9616: an IHU with timestamps needs a Hello in its packet.
void Greeter::send_ihu_alone(Neighbour& neighbour, const wire::Ihu& ihu) {
    Interface& interface = *neighbour.interface;
    if (ihu.echo) {
        neighbour.hello_seqno = neighbour.hello_seqno + 1;
        outbox_.add_for(interface, neighbour.key.address,
                        wire::Hello{true, neighbour.hello_seqno, Interval::zero(), timestamp(interface)});
    }
    outbox_.add_for(interface, neighbour.key.address, ihu);
}

void Greeter::send_requests(Interface& interface) {
    for (auto& [address, neighbour] : interface.neighbours) {
        if (std::exchange(neighbour->request_owed, false))
            announcer_.request(interface, address, wire::RouteRequest{});
    }
}

std::optional<std::uint32_t> Greeter::timestamp(const Interface& interface) const {
    return interface.settings.timestamps ? std::optional(timestamp_of(context_.now)) : std::nullopt;
}

}  // namespace xbabel::babel
