#include "routes/inheritance.hpp"

namespace xbabel::babel {

// The source table is lost, so any other neighbour may be routing through this router. The next hop in use is
// safe, and its seqno is at least the last one that the previous run announced.
bool Inheritance::confirm_adoption(PairState& state, Duration guard_time) {
    for (LearntRoute& route : state.routes()) {
        if (route.metric.is_infinite() || !route.hop->leads_like(*state.hop())) continue;
        route.selected = true;
        state.selection.inherited_ = false;
        inherit_seqno(state, route.origin, route.advertised.seqno);
        state.selection.guarded_ = true;
        state.selection.held_until_ = Stamp(context_.now() + guard_time);
        return true;
    }
    return false;
}

// The next hop may have changed its origin while no router ran here. Until a dump has told the neighbours,
// they may offer the old origin's route back.
void Inheritance::guard_other_origins(PairState& state) {
    const Stamp until = state.selection.held_until_;
    state.selection.guarded_ = !until.has_passed(context_.now());
    for (const LearntRoute& route : state.routes()) {
        if (!state.selection.guarded_ || state.sources().find(route.origin) != nullptr) continue;
        routes_.change_sources(state, [&](SourceTable& sources) {
            sources.inherit(route.origin, route.advertised.seqno, until);
        });
        routes_.note_due(until.at(context_.now()));
    }
}

// Without that next hop, only a seqno that is newer than any on offer cannot have come through this router.
void Inheritance::inherit_seqnos(PairState& state) {
    for (const LearntRoute& route : state.routes()) {
        Seqno newest = route.advertised.seqno;
        for (const LearntRoute& other : state.routes()) {
            if (other.origin == route.origin && other.advertised.seqno.is_newer_than(newest)) {
                newest = other.advertised.seqno;
            }
        }
        inherit_seqno(state, route.origin, newest);
    }
    routes_.note_due(context_.started() + source_lifetime);
}

void Inheritance::inherit_seqno(PairState& state, const RouterId& origin, Seqno seqno) {
    const Stamp expires(context_.now() + source_lifetime);
    routes_.change_sources(state, [&](SourceTable& sources) { sources.inherit(origin, seqno, expires); });
    routes_.note_due(context_.started() + source_lifetime);
}

void Inheritance::expire_sources(PairState& state) {
    const bool last_run_has_expired = context_.now() >= context_.started() + source_lifetime;
    if (last_run_has_expired) state.selection.inherited_ = false;
    routes_.change_sources(state, [&](SourceTable& sources) {
        if (last_run_has_expired) sources.end_inheritance();
        sources.expire(context_.now());
    });
}

}  // namespace xbabel::babel
