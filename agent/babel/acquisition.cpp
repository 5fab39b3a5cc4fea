#include "acquisition.hpp"

#include "policy.hpp"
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
    if (update.distance.metric.is_finite()) {
        if (update.origin == context_.id) {
            own_seqno_.on_echo(update.distance.seqno);
        } else if (is_usable_next_hop(update.next_hop) && learn(neighbour, update)) {
            return;
        }
    }
    forget(neighbour, update.pair);
}

bool Acquisition::learn(Neighbour& neighbour, const wire::Update& update) {
    auto hop = neighbour.hop_to(update.next_hop);
    const auto penalty = import_penalty(context_, update.pair, *hop, update.origin);
    if (!penalty) return false;
    Node* node = routes_.find(update.pair);
    Route* route = node == nullptr ? nullptr : node->second.find(neighbour);
    if (!has_room(node, route, update.origin)) {
        context_.refuse(Limit::routes);
        return false;
    }
    if (node == nullptr) node = &routes_.find_or_add(update.pair);
    if (route == nullptr) {
        route = &routes_.add_route(*node, hop);
    } else if (defers(*node, *route, update)) {
        return true;
    }

    if (route->hop != hop) route->refused = false;
    route->hop = std::move(hop);
    route->origin = update.origin;
    route->advertised = update.distance;
    route->interval = update.interval;
    route->penalty = route->refused ? infinity : *penalty;
    route->expires = Stamp(context_.now + validity_of(update.interval));
    route->refresh_requested = false;
    routes_.note_due(refresh_time(*route, context_.now));
    selector_.select(*node);
    return true;
}

void Acquisition::forget(const Neighbour& neighbour, const net::PrefixPair& pair) {
    Node* node = routes_.find(pair);
    if (node == nullptr) return;
    const Route* route = node->second.find(neighbour);
    if (route != nullptr) routes_.remove_route(*node, *route);
    if (Relearning::follows(node->second, neighbour)) {
        selector_.release(*node);
    } else if (route != nullptr) {
        selector_.select(*node);
    }
}

// Pairs count as well as routes, since a retracted pair stays for a while.
bool Acquisition::has_room(const Node* node, const Route* route, const RouterId& origin) const {
    const std::size_t limit = context_.settings.limits.routes;
    if (node == nullptr)
        return std::max(routes_.route_count(), routes_.size() - context_.sizes.local()) < limit;
    const SourceTable& sources = node->second.sources;
    if (sources.size() >= max_sources_of_a_pair && sources.find(origin) == nullptr) return false;
    return route != nullptr || routes_.route_count() < limit;
}

// RFC 8966 §3.5.3 lets an unfeasible update for the selected route be ignored. Unless it shows another route
// to be better, packets then keep flowing while a new seqno is fetched (§3.8.2.2).
bool Acquisition::defers(const Node& node, const Route& route, const wire::Update& update) {
    const Entry& entry = node.second;
    if (!route.selected || route.hop->is_void() || route.origin != update.origin) return false;
    if (entry.sources.is_feasible(update.origin, update.distance, true)) return false;
    const Metric metric = update.distance.metric + route.neighbour().cost + route.penalty;
    const auto is_better = [&](const Route& other) {
        return &other != &route && !other.hop->is_void() && other.current_metric() < metric &&
               entry.is_feasible(other);
    };
    if (std::ranges::any_of(entry.routes, is_better)) return false;
    requests_.ask(node.first, route, entry.sources.find(update.origin)->best.seqno + 1);
    return true;
}

void Acquisition::on_seqno_request(Neighbour& neighbour, const wire::SeqnoRequest& request) {
    Node* node = routes_.find(request.pair);
    if (node == nullptr || !neighbour.interface->carries(request.pair)) return;
    const auto [origin, distance] = announcement_of(context_, node->second);
    if (distance.metric.is_finite() &&
        (origin != request.origin || distance.seqno.is_at_least(request.seqno))) {
        announcer_.reply(*neighbour.interface, request.pair);
    } else if (request.origin != context_.id) {
        requests_.forward(*node, request, neighbour);
    } else if (node->second.state == State::local) {
        own_seqno_.on_request(request.seqno);
        announcer_.trigger(*node);
    }
}

}  // namespace xbabel::babel
