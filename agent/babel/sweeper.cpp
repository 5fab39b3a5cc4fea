#include "sweeper.hpp"

#include <utility>

#include "policy.hpp"

namespace xbabel::babel {

void Sweeper::reapply_policy() {
    policy_changed_ = true;
    sweep_now();
}

void Sweeper::refuse(Node& node) {
    for (Route& route : node.second.routes) {
        if (!route.selected) continue;
        route.refused = true;
        route.penalty = infinity;
        forgive_at_ = std::min(forgive_at_, context_.now + 1min);
    }
    selector_.select(node);
}

void Sweeper::advance() {
    const Time now = context_.now;
    if (!pass_) {
        if (now < next_deadline()) return;
        const bool forgives = forgive_at_ <= now;
        if (forgives) forgive_at_ = never;
        pass_ = {std::nullopt, std::exchange(policy_changed_, false) || forgives, forgives,
                 relearning_.begin_round()};
        urgent_ = false;
        routes_.clear_due();
    }
    Pass& pass = *pass_;
    auto position = routes_.after(pass.cursor);
    for (int budget = slice_size; position != routes_.end(); --budget) {
        if (budget == 0) return;
        pass.cursor = position->first;
        visit(*position, pass);
        position = position->second.is_disposable() ? routes_.erase(position) : std::next(position);
    }
    pass_.reset();
    // Keeps sweeps that are not urgent to a few percent of the time.
    earliest_ = now + 20ms + 5us * static_cast<std::int64_t>(routes_.size());
}

Time Sweeper::next_deadline() const {
    if (pass_ || urgent_) return long_ago;
    return std::min({std::max(earliest_, routes_.due()), forgive_at_, relearning_.next_round()});
}

void Sweeper::visit(Node& node, const Pass& pass) {
    if (pass.reapplies_policy) reapply_policy(node, pass.forgives);
    expire_sources(node.second);
    selector_.select(node);
    if (node.second.state == State::adopted) relearning_.review(node, pass.asks_for_adopted);
    watch_timers(node);
}

void Sweeper::reapply_policy(Node& node, bool forgive) {
    auto& routes = node.second.routes;
    for (std::size_t index = routes.size(); index-- > 0;) {
        Route& route = routes[index];
        if (route.hop->is_void()) continue;
        if (forgive) route.refused = false;
        if (const auto penalty = import_penalty(context_, node.first, *route.hop, route.origin)) {
            route.penalty = route.refused ? infinity : *penalty;
        } else {
            routes_.remove_route(node, route);
        }
    }
}

void Sweeper::expire_sources(Entry& entry) {
    if (context_.now >= context_.started + source_lifetime) {
        entry.inherited = false;
        entry.sources.end_inheritance();
    }
    context_.sizes.sources -= entry.sources.size();
    entry.sources.expire(context_.now);
    context_.sizes.sources += entry.sources.size();
}

void Sweeper::watch_timers(Node& node) {
    auto& [pair, entry] = node;
    const Time now = context_.now;
    for (Route& route : entry.routes) {
        if (!route.expires_at_all()) continue;
        const Time refresh = refresh_time(route, now);
        if (route.selected && !route.refresh_requested && refresh <= now) {
            route.refresh_requested = true;
            announcer_.request(*route.neighbour().interface, route.neighbour().key.address,
                               wire::RouteRequest{pair});
        }
        routes_.note_due(refresh > now ? refresh : route.expires.at(now));
    }
    // Sources may linger, so that one sweep collects many.
    for (const Source& source : entry.sources) {
        routes_.note_due(source.inherited ? context_.started + source_lifetime
                                          : source.expires.at(now) + 10s);
    }
    if (entry.state == State::held) routes_.note_due(entry.held_until.at(now));
}

}  // namespace xbabel::babel
