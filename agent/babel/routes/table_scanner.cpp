#include "routes/table_scanner.hpp"

#include <utility>

#include "routes/policy.hpp"

namespace xbabel::babel {

void TableScanner::reapply_policy() {
    policy_changed_ = true;
    scan_now();
}

void TableScanner::refuse(Row& row) {
    for (LearntRoute& route : row.second.routes()) {
        if (!route.selected) continue;
        route.refused = true;
        route.penalty = infinity;
        forgive_at_ = std::min(forgive_at_, context_.now() + 1min);
    }
    selector_.select(row);
}

void TableScanner::advance() {
    const Time now = context_.now();
    if (!pass_) {
        if (now < next_deadline()) return;
        const bool forgives = forgive_at_ <= now;
        if (forgives) forgive_at_ = never;
        pass_ = {std::nullopt, std::exchange(policy_changed_, false) || forgives, forgives,
                 adoption_.begin_round()};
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
    // Keeps scans that are not urgent to a few percent of the time.
    earliest_ = now + 20ms + 5us * static_cast<std::int64_t>(routes_.size());
}

Time TableScanner::next_deadline() const {
    if (pass_ || urgent_) return long_ago;
    return std::min({std::max(earliest_, routes_.due()), forgive_at_, adoption_.next_round()});
}

void TableScanner::visit(Row& row, const Pass& pass) {
    if (pass.reapplies_policy) reapply_policy(row, pass.forgives);
    selector_.expire_sources(row.second);
    selector_.select(row);
    if (row.second.status() == PairStatus::adopted) adoption_.review(row, pass.asks_for_adopted);
    watch_timers(row);
}

void TableScanner::reapply_policy(Row& row, bool forgive) {
    for (std::size_t index = row.second.routes().size(); index-- > 0;) {
        LearntRoute& route = row.second.routes()[index];
        if (route.hop->is_void()) continue;
        if (forgive) route.refused = false;
        if (const auto penalty = import_penalty(context_, row.first, *route.hop, route.origin)) {
            route.penalty = route.refused ? infinity : *penalty;
        } else {
            routes_.remove_route(row, route);
        }
    }
}

void TableScanner::watch_timers(Row& row) {
    auto& [pair, state] = row;
    const Time now = context_.now();
    for (LearntRoute& route : state.routes()) {
        if (!route.expires_at_all()) continue;
        const Time refresh = refresh_time(route, now);
        if (route.selected && !route.refresh_requested && refresh <= now) {
            route.refresh_requested = true;
            updates_.request(*route.neighbour().interface, route.neighbour().key.address,
                             wire::RouteRequest{pair});
        }
        routes_.note_due(refresh > now ? refresh : route.expires.at(now));
    }
    // Sources may linger, so that one scan collects many.
    for (const SourceEntry& source : state.sources()) {
        routes_.note_due(source.inherited ? context_.started() + source_lifetime
                                          : source.expires.at(now) + 10s);
    }
    if (state.status() == PairStatus::held) routes_.note_due(state.selection.held_until().at(now));
}

}  // namespace xbabel::babel
