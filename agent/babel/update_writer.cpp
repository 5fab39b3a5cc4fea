#include "update_writer.hpp"

#include "policy.hpp"

namespace xbabel::babel {
namespace {

// Added during a drain: worse than any real detour, with room left for the hops downstream.
constexpr Metric steering_penalty{0x4000};

// RFC 8966 §3.7.4.
bool is_behind_horizon(const Interface& interface, const Entry& entry) {
    return interface.settings.split_horizon && entry.state == State::selected &&
           entry.hop->ifindex == interface.link.ifindex;
}

// A neighbour that no longer routes through a draining router announces a current route without the penalty.
bool have_all_moved(const Interface& interface, Entry& entry) {
    const Route& ours = *entry.selected();
    return std::ranges::all_of(interface.neighbours, [&](const auto& item) {
        const Route* theirs = entry.find(*item.second);
        if (theirs == nullptr) return !item.second->is_listening();
        return theirs->advertised.metric < steering_penalty &&
               (theirs->origin != ours.origin || theirs->advertised.seqno.is_at_least(ours.advertised.seqno));
    });
}

}  // namespace

Announcement announcement_of(const Context& context, const Entry& entry) {
    if (entry.state == State::local) return {context.id, {context.seqno, Metric{entry.local.metric}}};
    const Route* route = entry.selected();
    return route == nullptr ? Announcement{}
                            : Announcement{route->origin, {route->advertised.seqno, route->metric}};
}

void UpdateWriter::write_reply(Interface& interface, const net::PrefixPair& pair) {
    if (!interface.carries(pair)) return;
    Node* node = routes_.find(pair);
    // An adopted route still forwards, but its seqno and metric are not known yet.
    if (node != nullptr && node->second.state == State::adopted && context_.phase != Phase::retracted) return;
    if (node == nullptr || !announce(interface, *node)) retract(interface, pair);
}

void UpdateWriter::write_triggered(Interface& interface, Node& node) {
    const auto& [pair, entry] = node;
    if (!interface.carries(pair) || entry.state == State::adopted) return;
    if (is_behind_horizon(interface, entry)) {
        if (entry.moved && may_have_known(interface, node)) retract(interface, pair);
    } else if (!announce(interface, node) && may_have_known(interface, node)) {
        retract(interface, pair);
    }
}

void UpdateWriter::write_dumped(Interface& interface, Node& node, const DumpOptions& options) {
    const auto& [pair, entry] = node;
    if (!interface.carries(pair) && !options.retract_specific) return;
    if (entry.state == State::held && may_have_known(interface, node)) retract(interface, pair);
    if (!entry.is_announced()) return;
    const bool announced = !is_behind_horizon(interface, entry) && announce(interface, node);
    if (!announced && options.retract_hidden) retract(interface, pair);
    if (!announced || entry.state != State::selected || context_.phase != Phase::steering) return;
    if (!have_all_moved(interface, node.second)) context_.still_in_use = true;
    // A neighbour that routes through this router passes the request down its other path (RFC 8966 §3.8.1.2).
    // That makes the other path feasible before it is needed.
    if (options.request_seqnos) {
        const auto [origin, distance] = announcement_of(context_, entry);
        outbox_.add_for_all(interface,
                            wire::SeqnoRequest{pair, origin, distance.seqno + 1, initial_hop_count});
    }
}

bool UpdateWriter::announce(Interface& interface, Node& node) {
    auto& [pair, entry] = node;
    const Announcement own = announcement_of(context_, entry);
    if (own.distance.metric.is_infinite() || context_.phase == Phase::retracted) return false;
    Metric metric = own.distance.metric + export_penalty(context_, pair, interface, own.origin);
    if (metric.is_infinite()) return false;
    if (context_.phase == Phase::steering) {
        metric = std::max(metric, std::min(metric + steering_penalty, Metric{0xf000}));
    }

    // The distance must outlive the route at the neighbours; babeld keeps one for six intervals.
    const Time expires = context_.now + std::max(source_lifetime, 7 * interval_on(interface));
    context_.sizes.sources -= entry.sources.size();
    entry.sources.note_announced(own.origin, own.distance, Stamp(expires));
    context_.sizes.sources += entry.sources.size();
    routes_.note_due(expires);
    write(interface, pair, {own.origin, {own.distance.seqno, metric}});
    return true;
}

void UpdateWriter::retract(Interface& interface, const net::PrefixPair& pair) {
    write(interface, pair, {context_.id, {context_.seqno, infinity}});
}

// RFC 9229 §2.1: v4-via-v6 only where the interface has no IPv4 address.
void UpdateWriter::write(Interface& interface, const net::PrefixPair& pair,
                         const Announcement& announcement) {
    const Link& link = interface.link;
    const net::Address& next_hop =
        pair.family() == net::Family::ipv4 && link.ipv4 ? *link.ipv4 : link.link_local;
    outbox_.add_for_all(interface, wire::Update{pair, announcement.origin, announcement.distance,
                                                to_interval(interval_on(interface)), next_hop});
}

// A prefix that a filter hides does not show up as a retraction either.
bool UpdateWriter::may_have_known(const Interface& interface, const Node& node) const {
    const auto& [pair, entry] = node;
    return entry.origin_changed ||
           export_penalty(context_, pair, interface, entry.announced_origin).is_finite();
}

Duration UpdateWriter::interval_on(const Interface& interface) const {
    return interface.settings.update_interval + context_.pause;
}

}  // namespace xbabel::babel
