#include "routes/table_scanner.hpp"

#include <utility>

#include "routes/policy.hpp"

namespace xbabel::babel {
namespace {

constexpr Duration first_asking = 200ms;
constexpr int asking_rounds = 3;

}  // namespace

void TableScanner::reapply_policy() {
    policy_changed_ = true;
    scan_now();
}

void TableScanner::refuse(PairRow& row) {
    for (LearntRoute& route : row.second.routes()) {
        if (!route.selected) continue;
        route.refused = true;
        route.penalty = infinity;
        forgive_at_ = std::min(forgive_at_, context_.now() + 1min);
    }
    selector_.select(row);
}

void TableScanner::retry_refused() {
    if (forgive_at_ != never) forgive_at_ = std::min(forgive_at_, std::max(earliest_, last_forgiven_ + 1s));
}

// A seqno request that names another origin is answered with the route as it is (RFC 8966 §3.8.1.2), and its
// hop count keeps it from travelling. babeld answers that at once, and a route request only after a second or
// two.
wire::SeqnoRequest TableScanner::request_for(const net::PrefixPair& pair) const {
    return {pair, context_.identity.id(), context_.identity.seqno(), 1};
}

void TableScanner::ask_for_lost_routes(Neighbour& neighbour) {
    returned_[neighbour.key] = {neighbour.shared_from_this(), context_.now() + first_asking};
}

// While a neighbour's routes are still streaming in, asking would only fetch them twice.
std::vector<std::shared_ptr<Neighbour>> TableScanner::take_returned() {
    std::vector<std::shared_ptr<Neighbour>> due;
    for (auto& [key, returned] : returned_) {
        if (context_.now() < returned.next) continue;
        const std::size_t routes = returned.neighbour->routes;
        if (routes <= std::exchange(returned.routes, routes)) {
            due.push_back(returned.neighbour);
            ++returned.rounds;
        }
        returned.next = context_.now() + first_asking * (1 << 2 * returned.rounds);
    }
    std::erase_if(returned_, [](const auto& item) {
        return item.second.rounds == asking_rounds || item.second.neighbour->interface == nullptr;
    });
    return due;
}

Time TableScanner::next_asking() const {
    Time next = never;
    for (const auto& [key, returned] : returned_) next = std::min(next, returned.next);
    return next;
}

void TableScanner::advance() {
    const Time now = context_.now();
    if (!pass_) {
        if (now < next_deadline()) return;
        const bool forgives = forgive_at_ <= now;
        if (forgives) {
            forgive_at_ = never;
            last_forgiven_ = now;
        }
        pass_ = {std::nullopt, std::exchange(policy_changed_, false) || forgives, forgives,
                 adoption_.begin_round(), take_returned()};
        urgent_ = false;
        routes_.clear_due();
    }
    Pass& pass = *pass_;
    auto position = routes_.after(pass.cursor);
    for (int budget = slice_size; position != routes_.end(); --budget) {
        if (budget == 0) return;
        pass.cursor = position->first;
        visit(*position, pass);
        if (position->second.is_disposable()) {
            position = routes_.erase(position);
        } else {
            ++position;
        }
    }
    pass_.reset();
    // Keeps scans that are not urgent to a few percent of the time.
    earliest_ = now + 20ms + 5us * static_cast<std::int64_t>(routes_.size());
}

Time TableScanner::next_deadline() const {
    if (pass_ || urgent_) return long_ago;
    return std::min({std::max(earliest_, routes_.due()), forgive_at_, adoption_.next_round(), next_asking()});
}

void TableScanner::visit(PairRow& row, const Pass& pass) {
    if (pass.reapplies_policy) reapply_policy(row, pass.forgives);
    // A route that expires over a lossy link is probably still on offer, and its next dump may be lost too.
    if (const LearntRoute* route = row.second.selected(); route != nullptr && !route->hop->is_void()) {
        if (route->expires_at_all() && route->expires.has_passed(context_.now()) &&
            route->neighbour().is_lossy())
            ask_for_lost_routes(route->neighbour());
    }
    selector_.expire_sources(row.second);
    selector_.select(row);
    if (row.second.status() == PairStatus::adopted) adoption_.review(row, pass.asks_for_adopted);
    for (const auto& neighbour : pass.returned) {
        if (neighbour->interface == nullptr || !row.second.relapse.concerns(*neighbour)) continue;
        if (row.second.find(*neighbour) == nullptr && neighbour->interface->carries(row.first))
            updates_.request(*neighbour->interface, neighbour->key.address, request_for(row.first));
    }
    watch_timers(row);
}

void TableScanner::reapply_policy(PairRow& row, bool forgive) {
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

void TableScanner::watch_timers(PairRow& row) {
    auto& [pair, state] = row;
    const Time now = context_.now();
    for (LearntRoute& route : state.routes()) {
        if (!route.expires_at_all()) continue;
        const Time refresh = refresh_time(route, now);
        if (route.selected && refresh <= now) {
            ++route.refresh_requests;
            updates_.request(*route.neighbour().interface, route.neighbour().key.address,
                             wire::RouteRequest{pair});
        }
        const Time next = refresh_time(route, now);
        routes_.note_due(next > now ? next : route.expires.at(now));
    }
    // Sources may linger, so that one scan collects many.
    for (const FeasibilityDistance& source : state.sources()) {
        routes_.note_due(source.inherited
                             ? std::min(context_.started() + source_lifetime, source.expires.at(now))
                             : source.expires.at(now) + 10s);
    }
    const bool is_retracted = !state.is_announced() && state.status() != PairStatus::adopted;
    if (state.status() == PairStatus::held || (is_retracted && state.slot.is_taken()))
        routes_.note_due(std::max(state.selection.held_until().at(now), now + 100ms));
}

}  // namespace xbabel::babel
