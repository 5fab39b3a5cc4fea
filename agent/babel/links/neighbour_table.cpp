#include "links/neighbour_table.hpp"

#include <utility>

namespace xbabel::babel {
namespace {

constexpr Duration wait_for_first_hello = 30s;

Time earliest_timer(const Neighbour& neighbour) {
    return std::min({neighbour.multicast.deadline(), neighbour.unicast.deadline(), neighbour.txcost_expires,
                     neighbour.expires, neighbour.silence.next_probe, neighbour.one_way_deadline,
                     neighbour.reset.next});
}

}  // namespace

Neighbour* NeighbourTable::find_or_add(Interface& interface, const net::Address& address,
                                       bool starts_afresh) {
    Neighbour* neighbour = interface.find(address);
    if (neighbour == nullptr) neighbour = add(interface, address);
    if (neighbour == nullptr) return nullptr;
    // Small packets prove nothing about a link whose padded Hellos go missing.
    if (!interface.settings().probe_mtu) silence_.end_silence(*neighbour);
    const bool challenged = interface.authenticator.take_challenged(address);
    if (challenged) HelloSender::note_challenge(interface, address);
    const bool is_first = !std::exchange(neighbour->heard, true);
    if (!is_first && !challenged) return neighbour;

    if (is_first && starts_afresh) neighbour->record.note_reset();
    // Until it challenged, the neighbour dropped all that it was sent.
    if (is_first ? !neighbour->record.is_reset() : neighbour->is_being_reset()) reset_.begin(*neighbour);
    if (!neighbour->is_being_reset()) hellos_.introduce_to(*neighbour);
    update_cost(*neighbour);
    return neighbour;
}

void NeighbourTable::recall(const Interface& interface, const SavedNeighbour& saved) {
    archive_.put(interface.link().name, saved.address, LinkRecord(saved), context_.now());
}

void NeighbourTable::presume(Interface& interface, const SavedNeighbour& saved, bool up_to_date) {
    const bool was_usable = Metric{saved.rxcost}.is_finite() && saved.address.is_link_local();
    if (!was_usable || interface.find(saved.address) != nullptr) return;
    Neighbour* neighbour = add(interface, saved.address);
    if (neighbour == nullptr) return;
    if (up_to_date) neighbour->record.note_reset();
    neighbour->hello_seqno = {saved.hello_seqno};
    neighbour->presumed_rxcost = Metric{saved.rxcost};
    neighbour->rxcost = {saved.rxcost};
    neighbour->txcost = {saved.txcost};
    neighbour->expires = context_.now() + grace_on(interface);
    neighbour->txcost_expires = context_.now() + std::max<Duration>(30s, 3 * grace_on(interface));
    if (neighbour->record.has_failed()) scanner_.ask_for_lost_routes(*neighbour);
    if (!interface.authenticator.is_enabled()) return;
    // Any packet with the new index makes the neighbour challenge; this one also gets its own index checked.
    outbox_.send(interface, saved.address, interface.authenticator.challenge(saved.address, context_.now()));
    hellos_.await_challenge(interface, saved.address);
}

void NeighbourTable::remove_all(Interface& interface) {
    for (auto& [address, neighbour] : interface.neighbours) retire(*neighbour);
    interface.neighbours.map_.clear();
    scanner_.scan_now();
}

void NeighbourTable::on_hello(Neighbour& neighbour, const wire::Hello& hello, bool by_multicast) {
    HelloHistory& history = hello.unicast ? neighbour.unicast : neighbour.multicast;
    // RFC 8966 appendix A.1: it has restarted without its state, so nothing that it said still holds.
    if (history.is_discontinuous(hello.seqno)) {
        neighbour.multicast = neighbour.unicast = {};
        neighbour.round_trip = {};
        neighbour.txcost = infinity;
        neighbour.void_routes();
        scanner_.scan_now();
        hellos_.introduce_to(neighbour);
    }
    if (!hello.unicast) {
        const bool is_radio = neighbour.interface->settings().link_quality;
        const bool was_out = neighbour.rxcost.is_infinite() || neighbour.presumed_rxcost;
        neighbour.record.hear(hello.seqno, is_radio || !was_out ? 8 : 1);
    }
    const bool starts_again = history.bits() == 0 && neighbour.record.lost() > 0;
    history.hear(hello.seqno, hello.interval, context_.now());
    neighbour.hears_multicast = neighbour.hears_multicast || by_multicast;
    if (history.is_alive()) {
        if (std::exchange(neighbour.presumed_rxcost, std::nullopt) || starts_again)
            history.assume(neighbour.record.share_lost());
        neighbour.expires = never;
    } else if (!neighbour.sends_hellos()) {
        neighbour.expires = std::min(neighbour.expires, context_.now() + wait_for_first_hello);
    }
    silence_.end_silence(neighbour);
    if (neighbour.cost.is_finite() && neighbour.record.earn_trust(context_.now()) && neighbour.routes != 0)
        scanner_.scan_soon();
}

void NeighbourTable::on_ihu(Neighbour& neighbour, const wire::Ihu& ihu) {
    // A radio that stops hearing this router says so by a leap in its rxcost, long before that is infinite.
    if (neighbour.interface->settings().link_quality && neighbour.cost.is_finite() &&
        ihu.rxcost.is_finite()) {
        if (ihu.rxcost.value >= 4 * neighbour.txcost.value) {
            neighbour.record.note_failure(context_.now());
            silence_.note_recovery(neighbour);
        }
        if (4 * ihu.rxcost.value <= neighbour.txcost.value) silence_.note_recovery(neighbour);
    }
    neighbour.txcost = ihu.rxcost;
    neighbour.lowest_txcost = std::min(neighbour.lowest_txcost, ihu.rxcost);
    neighbour.txcost_expires = context_.now() + validity_of(ihu.interval);
}

void NeighbourTable::on_ack(Neighbour& neighbour, std::uint16_t opaque) {
    if (NeighbourReset::on_ack(neighbour, opaque)) end_reset(neighbour);
}

void NeighbourTable::end_reset(Neighbour& neighbour) {
    neighbour.record.note_reset();
    hellos_.introduce_to(neighbour);
    update_cost(neighbour);
}

void NeighbourTable::update_cost(Neighbour& neighbour) {
    const Metric before = std::exchange(neighbour.rxcost, neighbour.measure_rxcost(context_.now()));
    if (neighbour.rxcost.is_finite() != before.is_finite() && !neighbour.is_being_reset())
        HelloSender::notify(neighbour);
    // The small drift of a radio's rxcost waits for the next periodic IHU.
    const int tolerance = neighbour.interface->settings().link_quality ? neighbour.rxcost.value / 8 : 0;
    if (neighbour.rxcost != before &&
        std::abs(neighbour.rxcost.value - neighbour.told_rxcost.value) > tolerance)
        neighbour.ihus_owed = std::max(neighbour.ihus_owed, 1);
    set_cost(neighbour, neighbour.measure_cost());
    watch_for_one_way(neighbour);
    note_saved_form(neighbour);
}

// The drift of a link's loss, or of a radio's costs, is not worth a write to the disk. The saved loss errs on
// the high side.
void NeighbourTable::note_saved_form(Neighbour& neighbour) {
    const SavedNeighbour form = neighbour.saved_form();
    const SavedNeighbour& saved = neighbour.saved;
    const bool loss_counts = form.lost >= saved.lost + saved.lost / 8 + 3 || 2 * form.lost + 1 < saved.lost;
    const bool txcost_counts = !neighbour.interface->settings().link_quality ||
                               Metric{form.txcost}.is_finite() != Metric{saved.txcost}.is_finite();
    if (form.relapses == saved.relapses && !loss_counts &&
        Metric{form.rxcost}.is_finite() == Metric{saved.rxcost}.is_finite() &&
        !(txcost_counts && form.txcost != saved.txcost)) {
        return;
    }
    neighbour.saved = form;
    context_.identity.mark_unsaved();
}

void NeighbourTable::advance() {
    for (auto& [ifindex, interface] : interfaces_) {
        std::erase_if(interface.neighbours.map_, [&](const auto& item) {
            Neighbour& neighbour = *item.second;
            if (earliest_timer(neighbour) > context_.now() || run_timers(neighbour)) return false;
            retire(neighbour);
            return true;
        });
    }
}

Time NeighbourTable::next_deadline() const {
    Time deadline = never;
    for (const auto& [ifindex, interface] : interfaces_) {
        for (const auto& [address, neighbour] : interface.neighbours) {
            deadline = std::min(deadline, earliest_timer(*neighbour));
        }
    }
    return deadline;
}

Neighbour* NeighbourTable::add(Interface& interface, const net::Address& address) {
    if (interface.neighbours.size() >= context_.settings().limits.neighbours) {
        context_.refuse(Limit::neighbours);
        return nullptr;
    }
    const auto neighbour = std::make_shared<Neighbour>(interface, address);
    neighbour->expires = context_.now() + wait_for_first_hello;
    neighbour->record = archive_.take(interface.link().name, address, context_.now()).value_or(LinkRecord{});
    interface.neighbours.map_.emplace(address, neighbour);
    ++count_;
    return neighbour.get();
}

void NeighbourTable::retire(Neighbour& neighbour) {
    set_cost(neighbour, infinity);
    neighbour.void_routes();
    archive_.put(neighbour.interface->link().name, neighbour.key.address, neighbour.record, context_.now());
    neighbour.interface = nullptr;
    --count_;
    if (neighbour.routes != 0 || routes_.has_adopted()) scanner_.scan_now();
}

bool NeighbourTable::run_timers(Neighbour& neighbour) {
    const Time now = context_.now();
    if (std::min(neighbour.multicast.deadline(), neighbour.unicast.deadline()) <= now) {
        silence_.count_missed_hellos(neighbour);
        if (!neighbour.sends_hellos()) return false;
    }
    if (neighbour.expires <= now) return false;
    if (neighbour.txcost_expires <= now) {
        neighbour.txcost = infinity;
        neighbour.txcost_expires = never;
    }
    if (neighbour.silence.next_probe <= now) silence_.probe(neighbour);
    if (neighbour.reset.next <= now) {
        reset_.retry(neighbour);
        if (!neighbour.is_being_reset()) end_reset(neighbour);
    }
    update_cost(neighbour);
    return true;
}

void NeighbourTable::set_cost(Neighbour& neighbour, Metric cost) {
    const Metric before = std::exchange(neighbour.cost, cost);
    if (cost == before) return;
    if (context_.reporter.is_tracing()) {
        const Interface& interface = *neighbour.interface;
        context_.reporter.trace({interface.link().name, std::nullopt,
                                 trace::CostChanged{neighbour.key.address, before, cost, neighbour.rxcost,
                                                    neighbour.txcost, neighbour.multicast.bits(),
                                                    neighbour.round_trip.penalty(interface.settings()),
                                                    neighbour.record.lost()}});
    }
    if (cost.is_finite() == before.is_finite()) {
        if (neighbour.routes != 0) scanner_.scan_soon();
        return;
    }
    if (neighbour.routes != 0) scanner_.scan_now();
    if (cost.is_infinite()) {
        neighbour.record.note_failure(context_.now());
    } else {
        silence_.note_recovery(neighbour);
        if (neighbour.record.has_failed()) scanner_.ask_for_lost_routes(neighbour);
    }
    // Updates may have been lost in either direction while the link was down.
    if (cost.is_finite() && context_.now() > neighbour.introduced + 1s) hellos_.introduce_to(neighbour);
    context_.reporter.log(
        cost.is_finite() ? Event::Kind::neighbour_up : Event::Kind::neighbour_down,
        neighbour.interface->link().name,
        fmt::format("neighbour {} is {}", neighbour.key.address, cost.is_finite() ? "up" : "down"));
}

void NeighbourTable::watch_for_one_way(Neighbour& neighbour) const {
    if (neighbour.rxcost.is_infinite() || neighbour.txcost.is_finite()) {
        neighbour.one_way = false;
        neighbour.one_way_deadline = never;
    } else if (neighbour.one_way_deadline <= context_.now()) {
        neighbour.one_way = true;
        neighbour.one_way_deadline = never;
        context_.reporter.log(
            Event::Kind::one_way_neighbour, neighbour.interface->link().name,
            fmt::format("neighbour {} is heard, but does not hear this router; check that its firewall "
                        "lets UDP port {} in, that multicast reaches it, and that keys and MTUs agree",
                        neighbour.key.address, context_.settings().port));
    } else if (!neighbour.one_way && neighbour.one_way_deadline == never) {
        neighbour.one_way_deadline = context_.now() + std::max(grace_on(*neighbour.interface),
                                                               validity_of(neighbour.multicast.interval()));
    }
}

}  // namespace xbabel::babel
