#include "links/hello_sender.hpp"

#include <utility>

namespace xbabel::babel {
namespace {

// babeld and BIRD want two Hellos before they use a link.
constexpr int hellos_in_an_introduction = 2;
constexpr Duration hurried_gap = 20ms;
constexpr int hellos_for_an_ihu = 3;  // RFC 8966 appendix B

// Those whom multicast may not reach: the static peers, and neighbours whose own Hellos arrive only by
// unicast.
std::set<net::Address> unicast_listeners(const Interface& interface) {
    std::set<net::Address> listeners(interface.settings().peers.begin(), interface.settings().peers.end());
    for (const auto& [address, neighbour] : interface.neighbours) {
        const bool may_need_it = neighbour->sends_hellos() || neighbour->presumed_rxcost;
        if (may_need_it && !neighbour->hears_multicast) listeners.insert(address);
    }
    listeners.erase(interface.link().link_local);
    return listeners;
}

}  // namespace

void HelloSender::introduce_to_all(Interface& interface) {
    interface.hello.hurried_ = hellos_in_an_introduction;
    interface.hello.dump_owed_ = true;
    for (auto& [address, neighbour] : interface.neighbours) neighbour->ihus_owed = hellos_in_an_introduction;
}

void HelloSender::introduce_to(Neighbour& neighbour) const {
    neighbour.interface->hello.hurried_ = hellos_in_an_introduction;
    neighbour.interface->hello.dump_owed_ = true;
    neighbour.ihus_owed = hellos_in_an_introduction;
    neighbour.request_owed = true;
    neighbour.introduced = context_.now();
}

void HelloSender::notify(Neighbour& neighbour) {
    neighbour.interface->hello.hurried_ = std::max(neighbour.interface->hello.hurried_, 1);
    neighbour.ihus_owed = std::max(neighbour.ihus_owed, 1);
}

void HelloSender::answer_wildcard_request(Neighbour& neighbour) {
    if (neighbour.is_being_reset()) return;  // an introduction follows
    notify(neighbour);
    neighbour.interface->hello.dump_owed_ = true;
}

void HelloSender::await_challenge(Interface& interface, const net::Address& neighbour) const {
    interface.hello.challengers_.insert(neighbour);
    interface.hello.held_until_ =
        context_.now() + std::min<Duration>(1s, interface.settings().hello_interval / 2);
}

// The interval that it promises leaves room for the long steps of a start.
void HelloSender::greet(Interface& interface, SavedInterface& saved) {
    const Duration interval = std::max<Duration>(interface.settings().hello_interval, 4s);
    wire::Builder packet = outbox_.new_packet(interface);
    packet.add(wire::Hello{false, Seqno{++saved.hello_seqno}, to_interval(interval)});
    for (const SavedNeighbour& neighbour : saved.neighbours) {
        if (const Metric rxcost{neighbour.rxcost}; !rxcost.is_infinite())
            packet.add(wire::Ihu{neighbour.address, rxcost, to_interval(interval * hellos_for_an_ihu)});
    }
    outbox_.send(interface, context_.settings().multicast_group, packet.body());
    for (const net::Address& address : unicast_listeners(interface))
        outbox_.send(interface, address, packet.body());
}

void HelloSender::advance() {
    for (auto& [ifindex, interface] : interfaces_) {
        if (deadline_of(interface) > context_.now()) continue;
        send_hello(interface);
        send_requests(interface);
        if (std::exchange(interface.hello.dump_owed_, false)) UpdateScheduler::dump(interface);
    }
    retracts_ = false;
}

Time HelloSender::next_deadline() const {
    Time deadline = never;
    for (const auto& [ifindex, interface] : interfaces_)
        deadline = std::min(deadline, deadline_of(interface));
    return deadline;
}

Time HelloSender::deadline_of(const Interface& interface) {
    const HelloSchedule& hello = interface.hello;
    const Time due = hello.hurried_ > 0 ? std::min(hello.next_, hello.last_ + hurried_gap) : hello.next_;
    return hello.challengers_.empty() ? due : std::max(due, hello.held_until_);
}

// A static peer is sent a copy of the multicast Hello at its own address (RFC 8966 §3.4.1). A true unicast
// Hello would not do: BIRD ignores those, and ETX counts only multicast ones.
void HelloSender::send_hello(Interface& interface) {
    HelloSchedule& hello = interface.hello;
    const Duration interval = interface.settings().hello_interval;
    hello.seqno_ = hello.seqno_ + 1;

    wire::Builder packet = outbox_.new_packet(interface);
    packet.add(wire::Hello{false, hello.seqno_,
                           to_interval(std::max(interval, context_.stop.promised_interval())),
                           timestamp(interface)});
    if (retracts_ && hello.sent_ == 0) packet.add(wire::WildcardRetraction{});
    if (hello.sent_ == 0) packet.add(wire::RouteRequest{});
    add_ihus(interface, packet);
    if (interface.settings().probe_mtu) packet.pad_to_capacity();
    outbox_.send(interface, context_.settings().multicast_group, packet.body());
    for (const net::Address& address : unicast_listeners(interface))
        outbox_.send(interface, address, packet.body());

    ++hello.sent_;
    hello.challengers_.clear();
    schedule_next(interface);
    hello.hurried_ = std::max(hello.hurried_ - 1, 0);
    hello.last_ = context_.now();
}

// The timetable has a Hello every 7/8 of the interval, and each leaves within 1/16 of its place, so no gap
// exceeds the interval. The state has to be saved only when a Hello leaves out of turn.
void HelloSender::schedule_next(Interface& interface) {
    HelloSchedule& hello = interface.hello;
    const Time now = context_.now();
    const Duration interval = interface.settings().hello_interval;
    HelloTimetable timetable{now, interval * 7 / 8};
    if (hello.timetable_ && hello.hurried_ == 0 && now < hello.next_ + interval / 2) {
        timetable.start = hello.timetable_->start + timetable.period;
    } else {
        context_.identity.mark_unsaved();
    }
    const Duration jitter = (interval - context_.jittered(interval)) / 4;
    hello.next_ = context_.aligned(timetable.start + timetable.period + jitter, interval);
    hello.timetable_ = context_.stop.expects_successor() ? std::nullopt : std::optional(timetable);
}

// A seqno that is a little too low makes neighbours undo history, and one that is too high counts as loss
// (RFC 8966 appendix A.1). The last two places in the timetable may have passed with no router running.
Seqno HelloSender::last_seqno_of(const SavedInterface& saved, Time now) {
    const Seqno seqno{saved.hello_seqno};
    if (!saved.timetable || saved.timetable->period <= Duration::zero() || now < saved.timetable->start)
        return seqno;
    const std::int64_t passed = (now - saved.timetable->start) / saved.timetable->period;
    return seqno + static_cast<int>(std::max<std::int64_t>(passed - 2, 0) % 0x10000);
}

void HelloSender::add_ihus(Interface& interface, wire::Builder& packet) {
    const InterfaceSettings& settings = interface.settings();
    const bool scheduled = context_.now() >= interface.hello.next_;
    const Time now = context_.now();
    // In a crowd IHUs are most of the traffic at rest, so they are half as frequent (RFC 8966 §3.4.2). For a
    // pause they are made to last just longer than it does: BIRD waits until the last one expires, after 3.5
    // intervals.
    const Duration gap = context_.stop.expects_successor()
                             ? std::max(settings.hello_interval, context_.stop.pause() / 3)
                             : settings.hello_interval * hellos_for_an_ihu * (interface.is_crowded() ? 2 : 1);
    const Interval interval = to_interval(gap);
    // The next Hello may be a whole interval away, and that must not be too late.
    Time& due = interface.hello.ihus_due_;
    const bool for_all = now + settings.hello_interval > due || (scheduled && settings.timestamps);
    due = for_all ? now + gap : std::min(due, now + gap);
    for (auto& [address, neighbour] : interface.neighbours) {
        // RFC 8966 appendix B: a lossy link gets an IHU with every Hello.
        const bool is_troubled = scheduled && neighbour->is_marginal();
        if (neighbour->is_being_reset() || (!for_all && !is_troubled && neighbour->ihus_owed == 0)) continue;
        neighbour->ihus_owed = std::max(neighbour->ihus_owed - 1, 0);
        // Not having heard a Hello yet is no reason to make a neighbour drop its routes.
        if (neighbour->rxcost.is_infinite() && (routes_.has_adopted() || !neighbour->sends_hellos()))
            continue;
        neighbour->told_rxcost = neighbour->rxcost;
        const wire::Ihu ihu{address, neighbour->rxcost, interval,
                            settings.timestamps ? neighbour->round_trip.echo() : std::nullopt};
        if (settings.unicast || !packet.add(ihu)) send_ihu_alone(*neighbour, ihu);
    }
}

// RFC 9616: an IHU with timestamps needs a Hello in its packet.
void HelloSender::send_ihu_alone(Neighbour& neighbour, const wire::Ihu& ihu) {
    Interface& interface = *neighbour.interface;
    if (ihu.echo) {
        neighbour.hello_seqno = neighbour.hello_seqno + 1;
        outbox_.add_for(interface, neighbour.key.address,
                        wire::Hello{true, neighbour.hello_seqno, Interval::zero(), timestamp(interface)});
    }
    outbox_.add_for(interface, neighbour.key.address, ihu);
}

void HelloSender::send_requests(Interface& interface) {
    for (auto& [address, neighbour] : interface.neighbours) {
        // In a crowd, somebody else's request has usually brought the table already.
        if (std::exchange(neighbour->request_owed, false) &&
            !(interface.is_crowded() && neighbour->routes != 0))
            updates_.request(interface, address, wire::RouteRequest{});
    }
}

std::optional<std::uint32_t> HelloSender::timestamp(const Interface& interface) const {
    return interface.settings().timestamps ? std::optional(timestamp_of(context_.now())) : std::nullopt;
}

}  // namespace xbabel::babel
