#include "routes/source_table.hpp"

namespace xbabel::babel {

const FeasibilityDistance* SourceTable::find(const RouterId& origin) const {
    const auto* found = std::ranges::find(sources_, origin, &FeasibilityDistance::origin);
    return found == sources_.end() ? nullptr : found;
}

bool SourceTable::is_feasible(const RouterId& origin, Distance advertised, bool in_use) const {
    const FeasibilityDistance* source = find(origin);
    if (source == nullptr || advertised.metric.is_infinite()) return true;
    if (source->inherited && !in_use) return advertised.seqno.is_newer_than(source->best.seqno);
    return advertised.is_better_than(source->best);
}

void SourceTable::note_announced(const RouterId& origin, Distance distance, Stamp expires) {
    auto* source = std::ranges::find(sources_, origin, &FeasibilityDistance::origin);
    if (source == sources_.end()) {
        sources_.push_back({origin, distance, expires});
        return;
    }
    if (distance.seqno.is_newer_than(source->best.seqno)) source->inherited = false;
    if (distance.is_better_than(source->best)) source->best = distance;
    source->expires = expires;
}

void SourceTable::inherit(const RouterId& origin, Seqno seqno, Stamp expires) {
    if (find(origin) == nullptr) sources_.push_back({origin, {seqno, infinity}, expires, true});
}

void SourceTable::end_inheritance() {
    for (FeasibilityDistance& source : sources_) source.inherited = false;
}

void SourceTable::expire(Time now) {
    sources_.erase_if([&](const FeasibilityDistance& source) { return source.expires.has_passed(now); });
}

}  // namespace xbabel::babel
