#include "sending/update_scheduler.hpp"

#include <cstdlib>
#include <utility>

namespace xbabel::babel {
namespace {

// A lone change leaves at once. Those that follow it within this time share a packet.
constexpr Duration triggered_gap = 5ms;
constexpr Duration radio_triggered_gap = 50ms;
constexpr std::uint32_t updates_in_a_packet = 64;
constexpr Duration shortest_dump_gap = 200ms;
constexpr int repeats_in_a_crowd = 2;

// One wired hop, or a third of a smaller metric. A path over radios drifts by more than that all the time.
bool differs_significantly(const PairState& state, Metric before, Metric after) {
    const bool is_radio =
        state.status() == PairStatus::selected && state.hop()->neighbour->interface->settings().link_quality;
    return std::abs(before.value - after.value) >=
           (is_radio ? radio_noise : std::min(96, before.value / 3 + 1));
}

// An origin that lost its seqno is searching for it, and every router has to see each of its guesses.
bool has_leapt(const PairState& state, const RouterId& origin, Seqno seqno) {
    const FeasibilityDistance* source = state.sources().find(origin);
    return source != nullptr && seqno - source->best.seqno > 100;
}

// Neighbours would send packets that the kernel has no route for yet. A retraction need not wait.
bool awaits_kernel(const PairState& state) {
    return state.has_change() && state.status() == PairStatus::selected;
}

Time next_dump(const Dump& dump) {
    return dump.wanted ? std::min(dump.earliest, dump.periodic) : dump.periodic;
}

}  // namespace

void UpdateScheduler::note_selection(PairRow& row, PairStatus previous, bool changed_interface) {
    PairState& state = row.second;
    const auto [origin, distance] = advertisement_of(context_, routes_, state);
    const bool was_known = state.announced.metric_.is_finite() || previous == PairStatus::adopted;
    if (distance.metric.is_infinite()) {
        state.announced.metric_ = infinity;
        if (was_known) retract(row);
        return;
    }
    if (state.slot.is_taken()) routes_.announced_pairs().note(row);

    // A retraction that is still going out is replaced by this update, so neighbours may keep the old route.
    const bool replaces = was_known || state.trigger.is_pending();
    const bool new_origin =
        replaces && is_valid(state.announced.origin_) && origin != state.announced.origin_;
    const bool moved = new_origin || (replaces && changed_interface);
    const bool significant = state.announced.metric_.is_infinite() ||
                             differs_significantly(state, state.announced.metric_, distance.metric) ||
                             has_leapt(state, origin, distance.seqno);
    if (!moved && !significant) return;
    state.announced.origin_ = origin;
    state.announced.metric_ = distance.metric;
    if (moved) TriggerLog::note_move(row, new_origin);
    if (new_origin) {
        log_.append_and_repeat(row, context_.now());
    } else {
        log_.append(row);
    }
}

void UpdateScheduler::retract(PairRow& row) {
    if (row.second.slot.is_taken()) log_.append_and_repeat(row, context_.now());
}

void UpdateScheduler::reply(Interface& interface, const net::PrefixPair& pair) {
    if (interface.queues.replies_.size() < context_.settings().limits.requests) {
        interface.queues.replies_.insert(pair);
    } else {
        context_.refuse(Limit::requests);
    }
}

void UpdateScheduler::request(Interface& interface, const std::optional<net::Address>& neighbour,
                              const wire::Tlv& tlv) {
    if (interface.queues.requests_.size() < context_.settings().limits.requests) {
        interface.queues.requests_.push_back({neighbour, tlv});
    } else {
        context_.refuse(Limit::requests);
    }
}

void UpdateScheduler::dump(Interface& interface, const DumpOptions& options) {
    const DumpOptions before = interface.queues.dump_.wanted.value_or(DumpOptions{});
    interface.queues.dump_.wanted = {before.retract_hidden || options.retract_hidden,
                                     before.retract_specific || options.retract_specific,
                                     before.request_seqnos || options.request_seqnos};
}

void UpdateScheduler::dump_everywhere(const DumpOptions& options) {
    for (auto& [ifindex, interface] : interfaces_) dump(interface, options);
}

void UpdateScheduler::advance() {
    if (log_.next_repeat() <= context_.now()) log_.repeat_due(context_.now(), repeats_wanted());
    for (auto& [ifindex, interface] : interfaces_) {
        // What the queue dropped is sent again in smaller bursts.
        if (interface.receipts.expire(context_.now()) && interface.pacer.shrink(context_.now()))
            dump(interface);
        interface.pacer.expire(context_.now(), interface.has_listeners());
        send_requests_and_replies(interface);
        send_triggered(interface);
        send_dump(interface);
        outbox_.flush(interface);
        if (interface.pacer.needs_answers()) await_answers(interface);
    }
    log_.trim(longest_backlog());
}

Time UpdateScheduler::next_deadline() const {
    if (log_.can_trim(longest_backlog())) return long_ago;
    Time deadline = log_.next_repeat();
    for (const auto& [ifindex, interface] : interfaces_)
        deadline = std::min(deadline, deadline_of(interface));
    return deadline;
}

// How many repeats of a triggered update some interface may still need.
int UpdateScheduler::repeats_wanted() const {
    int wanted = 0;
    for (const auto& [ifindex, interface] : interfaces_) {
        if (interface.is_crowded()) {
            wanted = std::max(wanted, repeats_in_a_crowd);
        } else if (!interface.receipts.is_complete(context_.now()) || backlog_of(interface) > 0) {
            return repeat_gaps.size();
        }
    }
    return wanted;
}

bool UpdateScheduler::is_idle() const {
    return std::ranges::all_of(interfaces_, [&](const auto& item) {
        const Interface& interface = item.second;
        return interface.neighbours.empty() ||
               (!interface.queues.dump_.running && !interface.queues.dump_.wanted &&
                !interface.hello.owes_dump());
    });
}

void UpdateScheduler::send_requests_and_replies(Interface& interface) {
    for (int budget = slice_size; budget > 0 && interface.pacer.allows(Urgency::request); --budget) {
        if (!interface.queues.replies_.empty()) {
            const PairRow* row = routes_.find(*interface.queues.replies_.begin());
            if (row != nullptr && awaits_kernel(row->second)) break;
            writer_.write_reply(interface,
                                interface.queues.replies_.extract(interface.queues.replies_.begin()).value());
        } else if (!interface.queues.requests_.empty()) {
            const auto& [neighbour, tlv] = interface.queues.requests_.front();
            if (neighbour) {
                outbox_.add_for(interface, *neighbour, tlv);
            } else {
                outbox_.add_for_all(interface, tlv);
            }
            interface.queues.requests_.pop_front();
        } else {
            break;
        }
    }
}

void UpdateScheduler::send_triggered(Interface& interface) {
    // Whoever turns up later gets a dump.
    if (interface.neighbours.empty()) interface.queues.log_cursor_ = log_.end();
    const std::uint32_t backlog = backlog_of(interface);
    if (backlog == 0 || (backlog < updates_in_a_packet && context_.now() < interface.queues.next_triggered_))
        return;
    const bool is_in_doubt = interface.receipts.is_in_doubt(context_.now());
    for (int budget = slice_size; budget > 0 && backlog_of(interface) > 0; --budget) {
        if (!interface.pacer.allows(Urgency::triggered)) break;
        const auto [row, repeat] = log_.at(interface.queues.log_cursor_);
        if (row != nullptr && awaits_kernel(row->second)) break;
        ++interface.queues.log_cursor_;
        const bool is_wanted =
            interface.is_crowded() ? repeat <= repeats_in_a_crowd : repeat == 0 || is_in_doubt;
        if (row == nullptr || !is_wanted) continue;
        writer_.write_triggered(interface, *row);
        interface.queues.next_triggered_ =
            context_.now() + (interface.settings().link_quality ? radio_triggered_gap : triggered_gap);
    }
}

void UpdateScheduler::send_dump(Interface& interface) {
    Dump& dump = interface.queues.dump_;
    const Time now = context_.now();
    // A pass that nobody heard does not keep the first neighbour waiting.
    if (!dump.heard && dump.wanted && interface.has_listeners()) {
        dump.running = false;
        dump.earliest = long_ago;
    }
    if (!interface.pacer.allows(Urgency::dump)) return;
    if (!dump.running) {
        if (now < next_dump(dump)) return;
        dump.running = true;
        dump.heard = interface.has_listeners();
        dump.options = std::exchange(dump.wanted, std::nullopt).value_or(DumpOptions{});
        dump.cursor.reset();
        dump.started = now;
        dump.charge = interface.pacer.charged();
        const Duration interval = to_interval(interface.settings().update_interval);
        dump.periodic = context_.aligned(now + context_.jittered(interval), interval);
        if (dump.options.retract_hidden) dump.repeats_hidden_until = now + validity_of(interval);
        dump.options.repeat_hidden = now < dump.repeats_hidden_until;
    }
    auto position = routes_.after(dump.cursor);
    for (int budget = slice_size; position != routes_.end(); ++position, --budget) {
        if (budget == 0 || !interface.pacer.allows(Urgency::dump) || awaits_kernel(position->second)) return;
        writer_.write_dumped(interface, *position, dump.options);
        dump.cursor = position->first;
    }
    dump.running = false;
    // A dump that split horizon has kept short says little about the next one.
    dump.charge_a_pair =
        std::max<std::size_t>((interface.pacer.charged() - dump.charge) / (routes_.size() + 1), 24);
    // RFC 8966 §3.8.1.1: requests cannot keep the link busy all the time.
    dump.earliest = now + std::clamp<Time::duration>(now - dump.started, shortest_dump_gap, 1s);
}

// A neighbour that never answers slows the link down, but a dump still fits into the update interval.
void UpdateScheduler::await_answers(Interface& interface) {
    const std::size_t charge = routes_.size() * interface.queues.dump_.charge_a_pair;
    const auto windows = static_cast<std::int64_t>(charge / interface.pacer.window() + 1);
    const Duration patience =
        std::clamp<Duration>(interface.settings().update_interval * 5 / 8 / windows, 2ms, 1s);
    std::set<net::Address> listeners = interface.listeners();
    const std::uint16_t opaque = context_.new_opaque();
    if (!listeners.empty()) {
        outbox_.add_for_all(interface, wire::AckRequest{opaque, Interval(1)});
        outbox_.flush(interface);
    }
    interface.pacer.await(opaque, std::move(listeners), context_.now() + patience);
}

Time UpdateScheduler::deadline_of(const Interface& interface) const {
    const Pacer& pacer = interface.pacer;
    const bool has_requests = !interface.queues.replies_.empty() || !interface.queues.requests_.empty();
    if (!interface.packets.empty() || pacer.needs_answers() ||
        (has_requests && pacer.allows(Urgency::request))) {
        return long_ago;
    }
    Time deadline = std::min(pacer.deadline(), interface.receipts.deadline());
    if (const auto backlog = backlog_of(interface); backlog > 0 && pacer.allows(Urgency::triggered)) {
        deadline =
            std::min(deadline, backlog < updates_in_a_packet ? interface.queues.next_triggered_ : long_ago);
    }
    if (pacer.allows(Urgency::dump)) {
        deadline =
            std::min(deadline, interface.queues.dump_.running ? long_ago : next_dump(interface.queues.dump_));
    }
    return deadline;
}

std::uint32_t UpdateScheduler::longest_backlog() const {
    std::uint32_t longest = 0;
    for (const auto& [ifindex, interface] : interfaces_) longest = std::max(longest, backlog_of(interface));
    return longest;
}

}  // namespace xbabel::babel
