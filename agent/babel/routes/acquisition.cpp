#include "routes/acquisition.hpp"

#include "routes/policy.hpp"
#include "xbabel/babel/filter.hpp"

namespace xbabel::babel {
namespace {

// Bounds what a neighbour can pile up by changing a route's router-id again and again.
constexpr std::size_t max_sources_of_a_pair = 256;

bool is_usable_next_hop(const net::Address& address) {
    return !address.is_unspecified() && !address.is_multicast() && !address.is_loopback();
}

}  // namespace

void Acquisition::on_update(Neighbour& neighbour, const wire::Update& update) {
    if (!is_routable(update.pair)) return;
    requests_.note_update(neighbour, update);
    id_clash_.on_update(neighbour, update);
    if (update.distance.metric.is_finite()) {
        if (update.origin == context_.identity.id()) {
            recovery_.on_echo(update.distance.seqno);
        } else if (is_usable_next_hop(update.next_hop) && learn(neighbour, update)) {
            return;
        }
    }
    forget(neighbour, update.pair);
}

bool Acquisition::learn(Neighbour& neighbour, const wire::Update& update) {
    auto hop = neighbour.hop_to(update.next_hop);
    const auto penalty = import_penalty(context_, update.pair, *hop, update.origin);
    if (!penalty) {
        trace_unused(neighbour, update, trace::SelectionReason::filtered);
        return false;
    }
    PairRow* row = routes_.find(update.pair);
    LearntRoute* route = row == nullptr ? nullptr : row->second.find(neighbour);
    if (!has_room(row, route, update.origin)) {
        context_.refuse(Limit::routes);
        trace_unused(neighbour, update, trace::SelectionReason::over_limit);
        return false;
    }
    if (row == nullptr) row = &routes_.find_or_add(update.pair);
    Relapse& relapse = row->second.relapse;
    if (route == nullptr || route->hop->is_void() || route->origin != update.origin) {
        const LearntRoute* selected = row->second.selected();
        relapse.note_return(neighbour, selected != nullptr && selected->origin == update.origin, context_);
    }
    if (route == nullptr) {
        route = &routes_.add_route(*row, hop);
    } else if (defers(*row, *route, update)) {
        trace_unused(neighbour, update, trace::SelectionReason::deferred);
        return true;
    }

    if (route->selected && route->origin != update.origin) relapse.note_failure(neighbour, context_);
    if (route->hop != hop) route->refused = false;
    route->hop = std::move(hop);
    route->origin = update.origin;
    route->advertised = update.distance;
    route->interval = update.interval;
    route->penalty = route->refused ? infinity : *penalty;
    route->expires = Stamp(context_.now() + validity_of(update.interval));
    route->refresh_requests = 0;
    routes_.note_due(refresh_time(*route, context_.now()));
    const Hop* before = row->second.hop().get();
    selector_.select(*row);
    // After a change of next hop the selector has traced every route of the pair.
    if (context_.reporter.is_tracing() && row->second.hop().get() == before) {
        if (const LearntRoute* kept = row->second.find(neighbour)) selector_.trace_route(*row, *kept);
    }
    return true;
}

void Acquisition::trace_unused(const Neighbour& neighbour, const wire::Update& update,
                               trace::SelectionReason outcome) const {
    if (!context_.reporter.is_tracing()) return;
    context_.reporter.trace({neighbour.interface->link().name, update.pair,
                             trace::RouteJudged{neighbour.key.address, update.origin, update.distance,
                                                update.distance.metric + neighbour.cost, outcome}});
}

void Acquisition::forget(const Neighbour& neighbour, const net::PrefixPair& pair) {
    PairRow* row = routes_.find(pair);
    if (row == nullptr) return;
    const LearntRoute* route = row->second.find(neighbour);
    Relapse& relapse = row->second.relapse;
    if (route != nullptr && relapse.probation_ends(neighbour, context_))
        relapse.note_failure(neighbour, context_);
    if (route != nullptr) routes_.remove_route(*row, *route);
    if (Adoption::follows(row->second, neighbour)) {
        selector_.release(*row);
    } else if (route != nullptr) {
        selector_.select(*row);
    }
}

// Pairs count as well as routes, since a retracted pair stays for a while.
bool Acquisition::has_room(const PairRow* row, const LearntRoute* route, const RouterId& origin) const {
    const std::size_t limit = context_.settings().limits.routes;
    if (row == nullptr)
        return std::max(routes_.route_count(), routes_.size() - routes_.sizes().local()) < limit;
    const SourceTable& sources = row->second.sources();
    if (sources.size() >= max_sources_of_a_pair && sources.find(origin) == nullptr) return false;
    return route != nullptr || routes_.route_count() < limit;
}

// RFC 8966 §3.5.3 lets an unfeasible update for the selected route be ignored. Unless it shows another route
// to be better, packets then keep flowing while a new seqno is fetched (§3.8.2.2).
bool Acquisition::defers(const PairRow& row, const LearntRoute& route, const wire::Update& update) {
    const PairState& state = row.second;
    if (!route.selected || route.hop->is_void() || route.origin != update.origin) return false;
    if (state.sources().is_feasible(update.origin, update.distance, true)) return false;
    const Metric metric = update.distance.metric + route.neighbour().cost + route.penalty;
    const auto is_better = [&](const LearntRoute& other) {
        return &other != &route && !other.hop->is_void() && other.current_metric() < metric &&
               state.is_feasible(other);
    };
    if (std::ranges::any_of(state.routes(), is_better)) return false;
    // A draining neighbour to which this route is announced back may be waiting to be asked, for a second or
    // two. Its repeat shows that the request has not got through.
    if (update.distance.metric >= steering_penalty && !route.neighbour().interface->settings().split_horizon)
        requests_.repeat(row.first, route);
    requests_.ask(row.first, route, state.sources().find(update.origin)->best.seqno + 1);
    return true;
}

void Acquisition::on_seqno_request(Neighbour& neighbour, const wire::SeqnoRequest& request) {
    PairRow* row = routes_.find(request.pair);
    if (row == nullptr || !neighbour.interface->carries(request.pair)) return;
    const auto [origin, distance] = advertisement_of(context_, routes_, row->second);
    if (distance.metric.is_finite() &&
        (origin != request.origin || distance.seqno.is_at_least(request.seqno))) {
        updates_.reply(*neighbour.interface, request.pair);
    } else if (request.origin != context_.identity.id()) {
        requests_.forward(*row, request, neighbour);
    } else if (row->second.status() == PairStatus::local) {
        recovery_.on_request(request.seqno);
        updates_.trigger(*row);
    }
}

}  // namespace xbabel::babel
