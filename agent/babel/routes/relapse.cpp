#include "routes/pair_state.hpp"

namespace xbabel::babel {
namespace {

// After a failure, routes are retracted and announced again until new seqnos have spread. That is no relapse.
constexpr Duration settling_time = 2s;

}  // namespace

void Relapse::note_failure(const Neighbour& neighbour, const Context& context) {
    const Time now = context.now();
    if (!concerns(neighbour) || now > since_.at(now) + context.probation(count_) + relapse_memory) count_ = 0;
    on_probation_ = probation_ends(neighbour, context).has_value();
    tag_ = neighbour.tag;
    since_ = Stamp(now);
}

void Relapse::note_return(const Neighbour& neighbour, bool same_origin, const Context& context) {
    const Time now = context.now();
    if (!concerns(neighbour) || std::chrono::abs(now - since_.at(now)) < settling_time) return;
    count_ = std::min(count_ + 1, max_relapses);
    on_probation_ = true;
    same_origin_ = same_origin;
    since_ = Stamp(now);
}

std::optional<Time> Relapse::probation_ends(const Neighbour& neighbour, const Context& context) const {
    const Time since = since_.at(context.now());
    // If the origin stayed reachable, a link failed on the way. The router at that link has served a
    // probation already, and a whole one at every further hop would add up, so the first is brief.
    const int count = count_ - (same_origin_ ? 1 : 0);
    const Time end = since + (count == 0 ? context.settings().smoothing_half_life : context.probation(count));
    // A stamp that seems to lie ahead is weeks old.
    const bool applies =
        on_probation_ && concerns(neighbour) && since <= context.now() && context.now() < end;
    return applies ? std::optional(end) : std::nullopt;
}

bool Relapse::is_settling(Time now) const {
    return tag_ != 0 && !on_probation_ && std::chrono::abs(now - since_.at(now)) < settling_time;
}

}  // namespace xbabel::babel
