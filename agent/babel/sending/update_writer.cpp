#include "sending/update_writer.hpp"

#include "routes/policy.hpp"

namespace xbabel::babel {
namespace {

// RFC 8966 §3.7.4.
bool is_behind_horizon(const Interface& interface, const PairState& state) {
    return interface.settings().split_horizon && state.status() == PairStatus::selected &&
           state.hop()->ifindex == interface.link().ifindex;
}

// Packets for the pair that arrive on this interface would not be forwarded.
bool is_dead_end(const Interface& interface, const PairRow& row) {
    return row.second.status() == PairStatus::selected && !interface.link().forwards(row.first.family());
}

// A neighbour that no longer routes through a draining router announces a current route without the penalty.
bool have_all_moved(const Interface& interface, PairState& state) {
    const LearntRoute& ours = *state.selected();
    return std::ranges::all_of(interface.neighbours, [&](const auto& item) {
        const LearntRoute* theirs = state.find(*item.second);
        if (theirs == nullptr) return !item.second->is_listening();
        return theirs->advertised.metric < steering_penalty &&
               (theirs->origin != ours.origin || theirs->advertised.seqno.is_at_least(ours.advertised.seqno));
    });
}

}  // namespace

Advertisement advertisement_of(const Context& context, const RouteTable& routes, const PairState& state) {
    if (state.status() == PairStatus::local)
        return {context.identity.id(), {context.identity.seqno(), Metric{routes.local_of(state).metric}}};
    const LearntRoute* route = state.selected();
    return route == nullptr ? Advertisement{}
                            : Advertisement{route->origin, {route->advertised.seqno, route->metric}};
}

void UpdateWriter::write_reply(Interface& interface, const net::PrefixPair& pair) {
    if (!interface.carries(pair)) return;
    PairRow* row = routes_.find(pair);
    // An adopted route still forwards, but its seqno and metric are not known yet.
    if (row != nullptr && row->second.status() == PairStatus::adopted &&
        context_.stop.stage() != StopStage::retracted)
        return;
    if (row == nullptr || !announce(interface, *row)) retract(interface, pair);
}

void UpdateWriter::write_triggered(Interface& interface, PairRow& row) {
    const auto& [pair, state] = row;
    if (!interface.carries(pair) || state.status() == PairStatus::adopted) return;
    const bool with_receipt = state.trigger.is_repeating() && !interface.is_crowded();
    if (is_behind_horizon(interface, state)) {
        if (state.trigger.has_moved() && may_have_known(interface, row))
            retract(interface, pair, with_receipt);
    } else if (!announce(interface, row, with_receipt) && may_have_known(interface, row)) {
        retract(interface, pair, with_receipt);
    }
}

void UpdateWriter::write_dumped(Interface& interface, PairRow& row, const DumpOptions& options) {
    const auto& [pair, state] = row;
    if (!interface.carries(pair) && !options.retract_specific) return;
    if (!state.is_announced() || is_dead_end(interface, row)) {
        if (state.status() != PairStatus::adopted && may_have_known(interface, row)) retract(interface, pair);
        return;
    }
    const bool is_shown = !is_behind_horizon(interface, state);
    const bool announced = is_shown && announce(interface, row);
    if (!announced && state.slot.is_taken() &&
        (options.retract_hidden || (options.repeat_hidden && is_shown)))
        retract(interface, pair);
    if (!announced || state.status() != PairStatus::selected || context_.stop.stage() != StopStage::steering)
        return;
    const bool is_in_use = !have_all_moved(interface, row.second);
    if (is_in_use) still_in_use_ = true;
    // A neighbour that routes through this router passes the request down its other path (RFC 8966 §3.8.1.2).
    // That makes the other path feasible before it is needed. One that has announced the current seqno finds
    // the large metric unfeasible, so it will ask if it has no other route (§3.8.2.2).
    if (options.request_seqnos && (is_in_use || !context_.stop.asks_on_demand())) {
        const auto [origin, distance] = advertisement_of(context_, routes_, state);
        outbox_.add_for_all(interface,
                            wire::SeqnoRequest{pair, origin, distance.seqno + 1, initial_hop_count});
    }
}

bool UpdateWriter::announce(Interface& interface, PairRow& row, bool with_receipt) {
    auto& [pair, state] = row;
    const Advertisement own = advertisement_of(context_, routes_, state);
    if (own.distance.metric.is_infinite() || context_.stop.stage() == StopStage::retracted) return false;
    if (is_dead_end(interface, row)) return false;
    Metric metric = own.distance.metric + export_penalty(context_, pair, interface, own.origin);
    if (metric.is_infinite()) return false;
    if (context_.stop.stage() == StopStage::steering) {
        metric = std::max(metric, std::min(metric + steering_penalty, Metric{0xf000}));
    }

    // The distance must outlive the route at the neighbours; babeld keeps one for six intervals.
    const Time expires = context_.now() + std::max(source_lifetime, 7 * interval_on(interface));
    routes_.change_sources(state, [&](SourceTable& sources) {
        sources.note_announced(own.origin, own.distance, Stamp(expires));
    });
    routes_.note_due(expires);
    routes_.announced_pairs().note(row);
    write(interface, pair, {own.origin, {own.distance.seqno, metric}}, with_receipt);
    return true;
}

void UpdateWriter::retract(Interface& interface, const net::PrefixPair& pair, bool with_receipt) {
    write(interface, pair, {context_.identity.id(), {context_.identity.seqno(), infinity}}, with_receipt);
}

// RFC 9229 §2.1: v4-via-v6 only where the interface has no IPv4 address.
void UpdateWriter::write(Interface& interface, const net::PrefixPair& pair,
                         const Advertisement& advertisement, bool with_receipt) {
    const SystemLink& link = interface.link();
    const net::Address& next_hop =
        pair.family() == net::Family::ipv4 && link.ipv4 ? *link.ipv4 : link.link_local;
    outbox_.add_for_all(interface,
                        wire::Update{pair, advertisement.origin, advertisement.distance,
                                     to_interval(interval_on(interface)), next_hop},
                        with_receipt);
}

// A prefix that a filter hides does not show up as a retraction either.
bool UpdateWriter::may_have_known(const Interface& interface, const PairRow& row) const {
    const auto& [pair, state] = row;
    if (!state.slot.is_taken()) return false;
    return state.trigger.has_new_origin() ||
           export_penalty(context_, pair, interface, state.announced.origin()).is_finite();
}

Duration UpdateWriter::interval_on(const Interface& interface) const {
    return interface.settings().update_interval + context_.stop.promised_interval();
}

}  // namespace xbabel::babel
