#include "routes/request_table.hpp"

#include "routes/policy.hpp"

namespace xbabel::babel {
namespace {

// RFC 8966 appendix B.
constexpr Duration first_timeout = 2s;
constexpr int max_resends = 3;
// Shorter than the timeout, so that a resent request is not taken for a duplicate.
constexpr Duration duplicate_window = 1s;
// When a part of the network is cut off, every router starves for each of its pairs, while retractions of the
// unfeasible routes are already on their way. So only the first few requests of a burst leave at once. The
// others wait for a moment, and those whose route has been retracted by then are never sent.
constexpr int prompt_requests = 16;
constexpr Duration burst_delay = 20ms;
// Airtime is dear, and updates spread more slowly there, so over a radio every request waits.
constexpr Duration radio_delay = 250ms;
// A route through a draining router is about to be retracted. This leaves time for repeats of that.
constexpr Duration drained_delay = 1s;

// The penalty is fresh, and so no part of a metric that has been configured.
bool is_being_drained(const LearntRoute& route) {
    return route.advertised.metric >= steering_penalty &&
           route.metric.value - static_cast<int>(route.smoothed) >= steering_penalty.value / 8;
}

// The selected route, then feasible ones, then the others; among equals the shortest.
const LearntRoute* route_to_forward_on(const PairState& state, const Neighbour& requester) {
    const auto rank = [&](const LearntRoute& route) {
        return std::tuple(!route.selected, !state.is_feasible(route), route.metric);
    };
    const LearntRoute* best = nullptr;
    for (const LearntRoute& route : state.routes()) {
        if (&route.neighbour() == &requester || route.hop->is_void() || route.metric.is_infinite()) continue;
        if (best == nullptr || rank(route) < rank(*best)) best = &route;
    }
    return best;
}

}  // namespace

bool is_worth_a_request(const LearntRoute& route, const LearntRoute& selected) {
    const int least_gain = route.neighbour().interface->settings().link_quality ? radio_noise : 1;
    return selected.metric.value - route.metric.value >= least_gain;
}

void RequestTable::ask(const net::PrefixPair& pair, const LearntRoute& route, Seqno seqno) {
    Pending* pending = find_or_add({pair, route.origin}, seqno);
    if (pending == nullptr) {
        routes_.note_due(context_.now() + duplicate_window);  // a scan of the table asks again
        return;
    }
    const NeighbourKey& neighbour = route.neighbour().key;
    if (std::ranges::find(pending->asked, neighbour) != pending->asked.end()) return;
    const bool is_radio = route.neighbour().interface->settings().link_quality;
    const Duration on_radio = is_being_drained(route) ? drained_delay : radio_delay;
    const bool is_more_urgent = pending->delay == drained_delay && (!is_radio || on_radio < drained_delay);
    if (pending->asked.empty() || is_more_urgent) {
        pending->resends = 0;
        pending->delay = is_radio ? on_radio : is_more_urgent || is_in_burst() ? burst_delay : 0s;
        restart_timer(*pending);
    }
    pending->asked.push_back(neighbour);
    if (pending->delay != 0s) return;
    send(trace::RequestStep::sent, neighbour, {pair, route.origin, pending->seqno, initial_hop_count});
}

void RequestTable::repeat(const net::PrefixPair& pair, const LearntRoute& route) {
    const auto found = table_.find({pair, route.origin});
    if (found == table_.end() || found->second.delay != 0s) return;
    const Pending& pending = found->second;
    const NeighbourKey& neighbour = route.neighbour().key;
    if (std::ranges::count(pending.asked, neighbour) != 0)
        send(trace::RequestStep::resent, neighbour, {pair, route.origin, pending.seqno, initial_hop_count});
}

bool RequestTable::is_in_burst() {
    if (context_.now() >= burst_began_ + 1s) {
        burst_began_ = context_.now();
        burst_size_ = 0;
    }
    return ++burst_size_ > prompt_requests;
}

void RequestTable::forward(const PairRow& row, const wire::SeqnoRequest& request,
                           const Neighbour& requester) {
    const LearntRoute* route = route_to_forward_on(row.second, requester);
    if (request.hop_count < 2 || route == nullptr) return;
    Pending* pending = find_or_add({request.pair, request.origin}, request.seqno);
    if (pending == nullptr) return;
    if (!pending->relayed || pending->relayed->is_newer_than(request.seqno)) pending->relayed = request.seqno;

    const NeighbourKey& neighbour = route->neighbour().key;
    if (pending->forwarded_to == neighbour && context_.now() < pending->forwarded_at + duplicate_window)
        return;
    const bool is_first = !std::exchange(pending->forwarded_to, neighbour);
    pending->forwarded_at = context_.now();
    if (pending->asked.empty()) {
        pending->resends = max_resends;
        pending->delay = {};
        restart_timer(*pending);
    }
    const wire::SeqnoRequest onward{request.pair, request.origin, request.seqno,
                                    static_cast<std::uint8_t>(request.hop_count - 1)};
    send(trace::RequestStep::forwarded, neighbour, onward);
    if (is_first && context_.stop.asks_on_demand()) ask_all(onward);
}

// The request that a drain had put off: see UpdateWriter::write_dumped().
void RequestTable::ask_all(const wire::SeqnoRequest& request) {
    for (auto& [ifindex, interface] : interfaces_) {
        if (interface.has_listeners() &&
            export_penalty(context_, request.pair, interface, request.origin).is_finite())
            updates_.request(interface, std::nullopt, request);
    }
}

void RequestTable::note_update(const Neighbour& neighbour, const wire::Update& update) {
    for (auto position = table_.lower_bound({update.pair, {}});
         position != table_.end() && position->first.first == update.pair;) {
        Pending& pending = position->second;
        if (update.distance.metric.is_infinite() || update.origin != position->first.second ||
            update.distance.seqno.is_at_least(pending.seqno)) {
            if (std::erase(pending.asked, neighbour.key) != 0)
                trace_step(trace::RequestStep::answered, neighbour.key, position->first, pending.seqno);
        }
        position = erase_if_done(position);
    }
}

void RequestTable::note_selection(PairRow& row) {
    if (table_.empty() || !row.second.is_announced()) return;
    const auto [origin, distance] = advertisement_of(context_, routes_, row.second);
    for (auto position = table_.lower_bound({row.first, {}});
         position != table_.end() && position->first.first == row.first;) {
        Pending& pending = position->second;
        const bool other_origin = origin != position->first.second;
        if (pending.relayed && (other_origin || distance.seqno.is_at_least(*pending.relayed))) {
            updates_.trigger(row);
            const bool all_served = other_origin || distance.seqno.is_at_least(pending.seqno);
            pending.relayed = all_served ? std::nullopt : std::optional(distance.seqno + 1);
        }
        position = erase_if_done(position);
    }
}

void RequestTable::advance() {
    for (int budget = slice_size; budget > 0 && next_deadline() <= context_.now(); --budget) {
        const auto position = table_.find(*timers_.begin()->second);
        auto& [key, pending] = *position;
        if (forget_needless(key.first, pending)) {
            erase_if_done(position);
            continue;
        }
        if (pending.resends == max_resends) {
            for (const NeighbourKey& neighbour : pending.asked)
                trace_step(trace::RequestStep::given_up, neighbour, key, pending.seqno);
            pending.asked.clear();
            pending.relayed.reset();
            erase_if_done(position);
            continue;
        }
        const bool is_first = std::exchange(pending.delay, {}) != 0s;
        for (const NeighbourKey& neighbour : pending.asked) {
            send(is_first ? trace::RequestStep::sent : trace::RequestStep::resent, neighbour,
                 {key.first, key.second, pending.seqno, initial_hop_count});
        }
        if (!is_first) ++pending.resends;
        restart_timer(pending);
    }
}

// Stops asking for routes that are no better than the one that has been found meanwhile. True if nothing is
// left to wait for.
bool RequestTable::forget_needless(const net::PrefixPair& pair, Pending& pending) const {
    const PairRow* row = routes_.find(pair);
    const LearntRoute* selected = row == nullptr ? nullptr : row->second.selected();
    if (selected == nullptr) return false;
    for (const LearntRoute& route : row->second.routes()) {
        if (!route.selected && !route.hop->is_void() && !is_worth_a_request(route, *selected))
            std::erase(pending.asked, route.neighbour().key);
    }
    return pending.asked.empty() && !pending.relayed;
}

RequestTable::Pending* RequestTable::find_or_add(const Key& key, Seqno seqno) {
    auto position = table_.find(key);
    if (position == table_.end()) {
        if (table_.size() >= context_.settings().limits.requests) {
            context_.refuse(Limit::requests);
            return nullptr;
        }
        position = table_.emplace(key, Pending{.seqno = seqno}).first;
        position->second.timer = timers_.emplace(context_.now() + first_timeout, &position->first);
    }
    Pending& pending = position->second;
    if (seqno.is_newer_than(pending.seqno)) {
        pending.seqno = seqno;
        pending.forwarded_to.reset();
    }
    return &pending;
}

RequestTable::Table::iterator RequestTable::erase_if_done(Table::iterator position) {
    if (position->second.relayed || !position->second.asked.empty()) return std::next(position);
    timers_.erase(position->second.timer);
    return table_.erase(position);
}

void RequestTable::send(trace::RequestStep step, const NeighbourKey& neighbour,
                        const wire::SeqnoRequest& request) {
    const auto found = interfaces_.find(neighbour.ifindex);
    if (found == interfaces_.end() || found->second.find(neighbour.address) == nullptr) return;
    if (!found->second.carries(request.pair)) return;
    updates_.request(found->second, neighbour.address, request);
    trace_step(step, neighbour, {request.pair, request.origin}, request.seqno);
}

void RequestTable::trace_step(trace::RequestStep step, const NeighbourKey& neighbour, const Key& key,
                              Seqno seqno) const {
    if (!context_.reporter.is_tracing()) return;
    const auto found = interfaces_.find(neighbour.ifindex);
    context_.reporter.trace({found == interfaces_.end() ? "" : found->second.link().name, key.first,
                             trace::SeqnoRequested{step, neighbour.address, key.second, seqno}});
}

void RequestTable::restart_timer(Pending& pending) {
    auto timer = timers_.extract(pending.timer);
    timer.key() =
        context_.now() + (pending.delay != 0s ? pending.delay : first_timeout * (1 << pending.resends));
    pending.timer = timers_.insert(std::move(timer));
}

}  // namespace xbabel::babel
