#include "selector.hpp"

#include <cmath>

#include "policy.hpp"

namespace xbabel::babel {
namespace {

constexpr Duration reconsider_after = 250ms;
// A gain this large is no noise: the current neighbour is draining, or its path is all but lost.
constexpr int decisive_gain = 4096;

// RFC 8966 appendix A.3. A route that has just become usable starts without a history.
void remeasure(Route& route, Duration half_life, Time now) {
    const Metric metric = route.current_metric();
    const auto before = static_cast<float>(route.metric.value);
    if (route.metric.is_infinite() || half_life == Duration::zero()) {
        route.smoothed = metric.value;
    } else if (route.smoothed != before) {
        const std::chrono::duration<float> elapsed = now - route.measured.at(now);
        const float gap = (route.smoothed - before) * std::exp2(-std::abs(elapsed / half_life));
        route.smoothed = std::abs(gap) < 0.25F ? before : before + gap;
    }
    route.metric = metric;
    route.measured = Stamp(now);
}

// RFC 8966 §3.8.2. A route that only lags behind the seqno in use needs no new one from the origin.
Seqno seqno_needed(const Source& source, const Route& route, bool starving) {
    const bool only_lags = !starving && !source.inherited && route.advertised.metric < source.best.metric;
    return source.best.seqno + (only_lags ? 0 : 1);
}

}  // namespace

void Selector::select(Node& node) {
    Entry& entry = node.second;
    measure(node);
    if (entry.state == State::local) return;
    if (entry.state == State::adopted && !confirm_adoption(entry)) return;
    if (entry.inherited) {
        // Until the retraction is out, a neighbour may be passing on a seqno from the previous run that is
        // newer than any on offer.
        if (entry.logged || entry.repeating) {
            reconsider(node);
            return;
        }
        inherit_seqnos(entry);
    }
    Route* chosen = choose(entry);
    apply(node, chosen);
    pursue_better_routes(node, chosen);
}

void Selector::originate(Node& node, const LocalRoute& route) {
    Entry& entry = node.second;
    const State previous = entry.state;
    if (previous == State::local && entry.local == route) return;
    for (Route& learnt : entry.routes) learnt.selected = false;
    entry.local = route;
    entry.inherited = false;
    routes_.set_state(node, State::local);
    announcer_.note_selection(node, previous, false);
    announcer_.trigger(node);
    requests_.note_selection(node);
}

// A local route was never installed, so there is nothing to hold.
void Selector::withdraw(Node& node) {
    if (node.second.state != State::local) return;
    routes_.set_state(node, State::idle);
    select(node);
}

void Selector::release(Node& node) {
    apply(node, nullptr);
    select(node);
}

// Until any route through this router has expired at the neighbours.
void Selector::start_hold(Entry& entry) {
    Duration longest = 1s;
    for (const auto& [ifindex, interface] : interfaces_) {
        longest = std::max(longest, interface.settings.update_interval);
    }
    const Time until = context_.now + validity_of(longest);
    entry.held_until = Stamp(until);
    routes_.note_due(until);
}

void Selector::advance() {
    for (int budget = slice_size; budget > 0 && next_deadline() <= context_.now; --budget) {
        Node& node = *waiting_.front().second;
        waiting_.pop_front();
        node.second.reconsidered = false;
        select(node);
    }
}

void Selector::measure(Node& node) {
    auto& routes = node.second.routes;
    for (std::size_t index = routes.size(); index-- > 0;) {
        Route& route = routes[index];
        if (route.hop->is_void() || (route.expires_at_all() && route.expires.has_passed(context_.now))) {
            routes_.remove_route(node, route);
            continue;
        }
        remeasure(route, context_.settings.smoothing_half_life, context_.now);
    }
}

// The source table is lost, so any other neighbour may be routing through this router. The next hop in use is
// safe, and its seqno is at least the last one that the previous run announced.
bool Selector::confirm_adoption(Entry& entry) {
    for (Route& route : entry.routes) {
        if (route.metric.is_infinite() || !route.hop->leads_like(*entry.hop)) continue;
        route.selected = true;
        entry.inherited = false;
        entry.sources.inherit(route.origin, route.advertised.seqno, Stamp(context_.now + source_lifetime));
        ++context_.sizes.sources;
        routes_.note_due(context_.started + source_lifetime);
        return true;
    }
    return false;
}

// Without that next hop, only a seqno that is newer than any on offer cannot have come through this router.
void Selector::inherit_seqnos(Entry& entry) {
    context_.sizes.sources -= entry.sources.size();
    for (const Route& route : entry.routes) {
        Seqno newest = route.advertised.seqno;
        for (const Route& other : entry.routes) {
            if (other.origin == route.origin && other.advertised.seqno.is_newer_than(newest)) {
                newest = other.advertised.seqno;
            }
        }
        entry.sources.inherit(route.origin, newest, Stamp(context_.now + source_lifetime));
    }
    context_.sizes.sources += entry.sources.size();
    routes_.note_due(context_.started + source_lifetime);
}

Route* Selector::choose(Entry& entry) const {
    const auto is_usable = [&](const Route& route) {
        return route.metric.is_finite() && entry.is_feasible(route);
    };
    const Route* current = entry.selected();
    if (current != nullptr && !is_usable(*current)) current = nullptr;
    Route* best = nullptr;
    for (Route& route : entry.routes) {
        if (!is_usable(route)) continue;
        if (current != nullptr && &route != current && !is_preferable(route, *current)) continue;
        if (best == nullptr || route.metric < best->metric) best = &route;
    }
    return best;
}

bool Selector::is_preferable(const Route& candidate, const Route& current) const {
    const int gain = current.metric.value - candidate.metric.value;
    return gain >= decisive_gain || (gain > 0 && candidate.smoothed < current.smoothed);
}

void Selector::apply(Node& node, Route* chosen) {
    auto& [pair, entry] = node;
    const State previous = entry.state;
    const bool changed_interface =
        chosen != nullptr && (entry.hop == nullptr || entry.hop->ifindex != chosen->hop->ifindex);
    for (Route& route : entry.routes) route.selected = &route == chosen;

    if (chosen != nullptr) {
        entry.inherited = false;
        routes_.set_state(node, State::selected, chosen->hop);
        routes_.set_placement(node, placement_of(context_, pair, *chosen));
    } else if (previous == State::selected || previous == State::adopted) {
        // No route is shorter than a plain default, and holding it would hide the system's own fallback.
        const bool holds = !pair.dst().is_any() || pair.is_source_specific();
        routes_.set_state(node, holds ? State::held : State::idle);
        start_hold(entry);
    } else if (previous == State::held && entry.held_until.has_passed(context_.now)) {
        routes_.set_state(node, State::idle);
    }
    if (entry.state == State::idle && entry.routes.empty()) routes_.note_due(context_.now + 10s);
    announcer_.note_selection(node, previous, changed_interface);
    requests_.note_selection(node);
}

// RFC 8966 §3.8.2.1 and §3.8.2.2.
void Selector::pursue_better_routes(Node& node, const Route* chosen) {
    auto& [pair, entry] = node;
    for (const Route& route : entry.routes) {
        if (route.metric >= (chosen == nullptr ? infinity : chosen->metric)) continue;
        const Source* source = entry.sources.find(route.origin);
        if (source != nullptr && (chosen == nullptr || is_preferable(route, *chosen))) {
            requests_.ask(pair, route, seqno_needed(*source, route, chosen == nullptr));
        } else {
            reconsider(node);
        }
    }
}

void Selector::reconsider(Node& node) {
    if (node.second.reconsidered) return;
    node.second.reconsidered = true;
    waiting_.emplace_back(context_.now + reconsider_after, &node);
}

}  // namespace xbabel::babel
