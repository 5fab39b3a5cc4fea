#include "routes/selector.hpp"

#include <cmath>

#include "routes/policy.hpp"

namespace xbabel::babel {
namespace {

constexpr Duration reconsider_after = 250ms;
// A gain this large is no noise: the current neighbour is draining, or its path is all but lost.
constexpr int decisive_gain = 4096;

// RFC 8966 appendix A.3. A route that has just become usable starts without a history.
void remeasure(LearntRoute& route, Duration half_life, Time now) {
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
Seqno seqno_needed(const FeasibilityDistance& source, const LearntRoute& route, bool starving) {
    const bool only_lags = !starving && !source.inherited && route.advertised.metric < source.best.metric;
    return source.best.seqno + (only_lags ? 0 : 1);
}

}  // namespace

void Selector::select(PairRow& row) {
    PairState& state = row.second;
    measure(row);
    if (state.has_local() && !routes_.local_of(state).is_backup) return;
    if (state.status() == PairStatus::selected) {
        const LearntRoute* current = state.selected();
        if (current == nullptr || current->metric.is_infinite())
            state.relapse.note_failure(*state.hop()->neighbour, context_);
    }
    if (state.status() == PairStatus::adopted &&
        !inheritance_.confirm_adoption(state, longest_update_interval()))
        return;
    if (state.selection.guarded_) inheritance_.guard_other_origins(state);
    if (state.has_local() && choose_backup(row)) return;
    if (state.selection.inherited_) {
        // A neighbour may still be passing on a seqno that it had from the previous run, and that is newer
        // than any on offer. It stops once the retraction has gone out.
        if (state.trigger.is_pending()) {
            reconsider(row);
            return;
        }
        inheritance_.inherit_seqnos(state);
    }
    LearntRoute* chosen = choose(state);
    apply(row, chosen);
    pursue_better_routes(row, chosen);
}

void Selector::originate(PairRow& row, const LocalRoute& route) {
    PairState& state = row.second;
    if (state.has_local() && routes_.local_of(state) == route) return;
    routes_.set_local(row, route);
    if (!route.is_backup || state.status() == PairStatus::local) use_local(row);
    select(row);
}

void Selector::use_local(PairRow& row) {
    PairState& state = row.second;
    const PairStatus previous = state.status();
    for (LearntRoute& learnt : state.routes()) learnt.selected = false;
    state.selection.inherited_ = false;
    routes_.set_status(row, PairStatus::local);
    updates_.note_selection(row, previous, false);
    updates_.trigger(row);
    requests_.note_selection(row);
}

// False if a learnt route is better than the backup. Since that takes a strictly lower metric, two routers
// cannot both give way to the other, unless they are told to. A backup that is in use counts as a route that
// works, for probation.
bool Selector::choose_backup(PairRow& row) {
    auto& [pair, state] = row;
    const bool is_in_use = state.status() == PairStatus::local;
    const std::uint16_t limit = routes_.local_of(state).backup_limit();
    for (const LearntRoute& route : state.routes()) {
        if (route.metric.value >= limit) continue;
        const LinkRecord& record = route.neighbour().record;
        const auto probation_ends = state.relapse.probation_ends(route.neighbour(), context_);
        if (is_in_use && (probation_ends || (record.has_failed() && !record.is_trusted()))) {
            routes_.note_due(probation_ends.value_or(never));
        } else if (state.is_feasible(route) && !state.selection.inherited_) {
            const LearntRoute* chosen = choose(state);
            if (chosen != nullptr && chosen->metric.value < limit) return false;
        } else if (const FeasibilityDistance* source = state.sources().find(route.origin)) {
            requests_.ask(pair, route, seqno_needed(*source, route, true));
        }
    }
    if (!is_in_use) use_local(row);
    return true;
}

void Selector::withdraw(PairRow& row) {
    if (!row.second.has_local()) return;
    routes_.set_local(row, std::nullopt);
    if (row.second.status() == PairStatus::local) hold(row, true);
    select(row);
}

void Selector::disown(PairRow& row, bool was_originated) {
    if (!was_originated) inherit(row.second);
    hold(row, was_originated);
    updates_.retract(row);
    select(row);
}

// RFC 8966 §3.5.4. No route is shorter than a plain default, and holding it would hide the system's own
// fallback.
void Selector::hold(PairRow& row, bool withdrawn) {
    auto& [pair, state] = row;
    const bool could_loop = (!pair.dst().is_any() || pair.is_source_specific()) &&
                            (!withdrawn || (state.slot.is_taken() && !interfaces_.empty()));
    state.selection.withdrawn_ = withdrawn;
    routes_.set_status(row, could_loop ? PairStatus::held : PairStatus::idle);
    start_hold(state);
}

// The hold of a withdrawn route ends early, once no neighbour can be sending its packets this way.
void Selector::continue_hold(PairRow& row) {
    PairState& state = row.second;
    const bool is_over = state.selection.held_until_.has_passed(context_.now());
    if (is_over && !state.trigger.is_pending()) routes_.announced_pairs().forget(row);
    if (state.status() != PairStatus::held) return;
    if (state.selection.withdrawn_ && state.trigger.is_pending()) {
        reconsider(row);
    } else if (is_over || (state.selection.withdrawn_ && updates_.is_acknowledged())) {
        routes_.set_status(row, PairStatus::idle);
    }
}

void Selector::release(PairRow& row) {
    if (row.second.has_local()) return use_local(row);
    apply(row, nullptr);
    select(row);
}

Duration Selector::longest_update_interval() const {
    Duration longest = 1s;
    for (const auto& [ifindex, interface] : interfaces_)
        longest = std::max(longest, interface.settings().update_interval);
    return longest;
}

// The hold lasts until any route through this router has expired at the neighbours.
void Selector::start_hold(PairState& state) {
    const Time until = context_.now() + validity_of(longest_update_interval());
    state.selection.held_until_ = Stamp(until);
    routes_.note_due(until);
}

void Selector::advance() {
    for (int budget = slice_size; budget > 0 && next_deadline() <= context_.now(); --budget) {
        PairRow& row = *waiting_.front().second;
        waiting_.pop_front();
        row.second.selection.waiting_ = false;
        select(row);
    }
}

void Selector::measure(PairRow& row) {
    for (std::size_t index = row.second.routes().size(); index-- > 0;) {
        LearntRoute& route = row.second.routes()[index];
        if (route.hop->is_void() || (route.expires_at_all() && route.expires.has_passed(context_.now()))) {
            routes_.remove_route(row, route);
            continue;
        }
        if (route.selected && route.current_metric() != route.metric) routes_.note_new_metric(row);
        remeasure(route, context_.settings().smoothing_half_life, context_.now());
    }
}

LearntRoute* Selector::choose(PairState& state) const {
    const auto is_usable = [&](const LearntRoute& route) {
        return route.metric.is_finite() && state.is_feasible(route);
    };
    const LearntRoute* current = state.selected();
    if (current != nullptr && !is_usable(*current)) current = nullptr;
    // When a route has to be replaced, one that has lately failed is the last resort.
    const auto rank = [&](const LearntRoute& route) {
        const LinkRecord& record = route.neighbour().record;
        const bool is_suspect = (!record.is_trusted() && record.has_failed()) ||
                                state.relapse.probation_ends(route.neighbour(), context_);
        return route.metric.value + (current == nullptr && is_suspect ? route.metric.value : 0);
    };
    LearntRoute* best = nullptr;
    for (LearntRoute& route : state.routes()) {
        if (!is_usable(route)) continue;
        if (current != nullptr && &route != current && !is_preferable(state, route, *current)) continue;
        if (best == nullptr || rank(route) < rank(*best)) best = &route;
    }
    return best;
}

bool Selector::is_preferable(const PairState& state, const LearntRoute& candidate,
                             const LearntRoute& current) const {
    const int gain = current.metric.value - candidate.metric.value;
    if (gain <= 0 || is_on_probation(state, candidate, current)) return false;
    // Just after a failure the smoothed metrics still describe paths that are gone.
    return gain >= decisive_gain || candidate.smoothed < current.smoothed ||
           state.relapse.is_settling(context_.now());
}

// Probation protects only a route that works.
bool Selector::is_on_probation(const PairState& state, const LearntRoute& candidate,
                               const LearntRoute& current) const {
    if (current.advertised.metric >= steering_penalty || current.neighbour().is_failing()) return false;
    if (state.relapse.probation_ends(candidate.neighbour(), context_)) return true;
    const LinkRecord& theirs = candidate.neighbour().record;
    const LinkRecord& ours = current.neighbour().record;
    // Links that came up together, as at a start, compete as equals.
    return !theirs.is_trusted() &&
           (ours.is_trusted() || theirs.probation_ends() - 4s > ours.probation_ends());
}

void Selector::apply(PairRow& row, LearntRoute* chosen) {
    auto& [pair, state] = row;
    const PairStatus previous = state.status();
    const bool changed_interface =
        chosen != nullptr && (state.hop() == nullptr || state.hop()->ifindex != chosen->hop->ifindex);
    const bool switches = (chosen == nullptr ? nullptr : chosen->hop.get()) != state.hop().get();
    for (LearntRoute& route : state.routes()) route.selected = &route == chosen;

    if (chosen != nullptr) {
        state.selection.inherited_ = false;
        routes_.set_status(row, PairStatus::selected, chosen->hop);
        routes_.set_install_options(row, install_options_of(context_, pair, *chosen));
        if (switches) routes_.note_new_metric(row);
    } else if (previous == PairStatus::selected || previous == PairStatus::adopted) {
        hold(row, false);
    }
    if (switches && context_.reporter.is_tracing()) trace_switch(row);
    updates_.note_selection(row, previous, changed_interface);
    if (chosen == nullptr) continue_hold(row);
    if (state.status() == PairStatus::idle && state.routes().empty()) routes_.note_due(context_.now() + 10s);
    requests_.note_selection(row);
}

// RFC 8966 §3.8.2.1 and §3.8.2.2.
void Selector::pursue_better_routes(PairRow& row, const LearntRoute* chosen) {
    auto& [pair, state] = row;
    for (const LearntRoute& route : state.routes()) {
        if (route.metric >= (chosen == nullptr ? infinity : chosen->metric)) continue;
        if (chosen != nullptr && is_on_probation(state, route, *chosen)) {
            // A link's probation ends at a Hello, which starts a scan.
            routes_.note_due(state.relapse.probation_ends(route.neighbour(), context_).value_or(never));
            continue;
        }
        if (chosen != nullptr && !is_worth_a_request(route, *chosen) && !state.is_feasible(route)) continue;
        const FeasibilityDistance* source = state.sources().find(route.origin);
        if (source != nullptr && (chosen == nullptr || is_preferable(state, route, *chosen))) {
            requests_.ask(pair, route, seqno_needed(*source, route, chosen == nullptr));
        } else {
            reconsider(row);
        }
    }
}

void Selector::reconsider(PairRow& row) {
    if (row.second.selection.waiting_) return;
    row.second.selection.waiting_ = true;
    waiting_.emplace_back(context_.now() + reconsider_after, &row);
}

trace::SelectionReason Selector::outcome_of(const PairState& state, const LearntRoute& route) const {
    using trace::SelectionReason;
    if (route.selected) return SelectionReason::selected;
    if (state.status() == PairStatus::local) return SelectionReason::local_route;
    if (route.penalty.is_infinite()) return SelectionReason::not_installable;
    if (route.metric.is_infinite()) return SelectionReason::link_down;
    const LearntRoute* selected = state.selected();
    if (selected != nullptr && route.metric >= selected->metric) return SelectionReason::not_shorter;
    if (selected != nullptr && is_on_probation(state, route, *selected)) return SelectionReason::probation;
    if (!state.is_feasible(route)) return SelectionReason::unfeasible;
    return selected != nullptr ? SelectionReason::hysteresis : SelectionReason::restarting;
}

void Selector::trace_switch(const PairRow& row) const {
    const auto& [pair, state] = row;
    if (state.hop() == nullptr)
        context_.reporter.trace({"", pair, trace::RouteLost{state.status() == PairStatus::held}});
    for (const LearntRoute& route : state.routes()) trace_route(row, route);
}

void Selector::trace_route(const PairRow& row, const LearntRoute& route) const {
    if (route.hop->is_void()) return;
    const Neighbour& neighbour = route.neighbour();
    context_.reporter.trace({neighbour.interface->link().name, row.first,
                             trace::RouteJudged{neighbour.key.address, route.origin, route.advertised,
                                                route.metric, outcome_of(row.second, route)}});
}

}  // namespace xbabel::babel
