// All that the protocol knows of one pair: a destination prefix with a source prefix (RFC 9079 §3).
#pragma once

#include "links/neighbour.hpp"
#include "routes/source_table.hpp"
#include "xbabel/net/pool.hpp"

namespace xbabel::babel {

// An entry of the route table (RFC 8966 §3.2.6). A retracted or expired one is removed at once. The hold time
// is kept for the pair as a whole.
struct LearntRoute {
    Neighbour& neighbour() const { return *hop->neighbour; }
    bool expires_at_all() const { return interval != Interval::max(); }
    Metric current_metric() const { return advertised.metric + neighbour().cost + penalty; }

    HopRef hop;
    RouterId origin{};
    Distance advertised;
    Interval interval{};
    Metric penalty;            // from policy; infinite for a route that cannot be installed
    Metric metric = infinity;  // as of `measured`
    bool selected : 1 = false;
    std::uint8_t refresh_requests : 4 = 0;
    bool refused : 1 = false;
    Stamp expires;
    Stamp measured;
    float smoothed = 0;
};

enum class PairStatus : std::uint8_t {
    idle,  // nothing is installed or announced
    selected,
    adopted,  // forwarded as the previous run left it
    held,     // RFC 8966 §3.5.4
    local,    // originated by this router
};

// Where the install filter puts a route.
struct InstallOptions {
    std::optional<std::uint32_t> table;
    std::optional<net::Address> preferred_source;

    friend auto operator<=>(const InstallOptions&, const InstallOptions&) = default;
};

// The pair's place in the TriggerLog.
class TriggerState {
public:
    // Whether a triggered update, or a repeat of one, has yet to leave.
    bool is_pending() const { return logged_ || repeating_; }
    bool is_repeating() const { return repeating_; }
    bool is_queued() const { return logged_ || timers_ != 0; }
    // Whether the pending update follows a change of interface or of router-id. Neighbours that no longer get
    // the pair, by split horizon or by a filter, may then have it from before.
    bool has_moved() const { return moved_; }
    bool has_new_origin() const { return new_origin_; }

private:
    friend class TriggerLog;

    std::uint32_t position_ = 0;
    bool logged_ : 1 = false;
    bool repeating_ : 1 = false;
    bool moved_ : 1 = false;
    bool new_origin_ : 1 = false;
    std::uint8_t repeats_ : 4 = 0;  // how many have been logged
    // Timers cannot be taken out of their queues. Those of an earlier round are ignored when they run out.
    std::uint8_t round_ = 0;
    std::uint8_t timers_ = 0;
};

// What the last triggered update said.
class AnnouncedState {
public:
    const RouterId& origin() const { return origin_; }

private:
    friend class UpdateScheduler;

    RouterId origin_{};
    Metric metric_ = infinity;
};

// The pair's place among the AnnouncedPairs.
class AnnouncedSlot {
public:
    // Whether any neighbour may have the pair from this router.
    bool is_taken() const { return kind_ != AnnouncedPair::Kind::none; }

private:
    friend class AnnouncedPairs;

    std::uint32_t number_ = 0;
    AnnouncedPair::Kind kind_ = AnnouncedPair::Kind::none;
};

// The neighbour whose route for the pair failed last. When that route comes back it is on probation, as a
// link is: it is used if there is no other, but displaces none. This covers failures beyond the link, such as
// a gateway's.
class Relapse {
public:
    // Also for a change of the route's origin.
    void note_failure(const Neighbour& neighbour, const Context& context);
    // `same_origin`: as the route that is in use meanwhile.
    void note_return(const Neighbour& neighbour, bool same_origin, const Context& context);

    // Whether this neighbour's route is the one that failed.
    bool concerns(const Neighbour& neighbour) const { return tag_ == neighbour.tag; }
    // When the probation of this neighbour's route ends, if it has one.
    std::optional<Time> probation_ends(const Neighbour& neighbour, const Context& context) const;
    // Whether the failure is so recent that the network is still looking for its new paths.
    bool is_settling(Time now) const;

private:
    Stamp since_;  // the failure, or the return
    std::uint16_t tag_ = 0;
    std::uint8_t count_ : 4 = 0;
    bool on_probation_ : 1 = false;
    bool same_origin_ : 1 = false;
};

class SelectionState {
public:
    Stamp held_until() const { return held_until_; }
    bool is_withdrawn() const { return withdrawn_; }
    bool is_waiting() const { return waiting_; }

private:
    friend class Inheritance;
    friend class Selector;

    Stamp held_until_;
    bool inherited_ : 1 = false;  // the previous run announced the pair, with a seqno that is not known yet
    bool guarded_ : 1 = false;  // it was adopted, and until `held_until_` other origins need a new seqno too
    bool withdrawn_ : 1 = false;  // it is held because this router has stopped originating it
    bool waiting_ : 1 = false;    // in the queue of pairs to look at again
};

using LocalRoutes = net::Pool<LocalRoute>;

// Only RouteTable changes the private part, and it keeps its counts in step. A million of these must stay
// small.
class PairState {
public:
    PairStatus status() const { return status_; }
    std::span<LearntRoute> routes() { return {routes_.begin(), routes_.size()}; }
    std::span<const LearntRoute> routes() const { return {routes_.begin(), routes_.size()}; }
    const SourceTable& sources() const { return sources_; }
    // Null unless the pair is selected or adopted.
    const HopRef& hop() const { return hop_; }
    // Also for a backup that has given way to a learnt route.
    bool has_local() const { return local_ != LocalRoutes::none; }

    LearntRoute* find(const Neighbour& neighbour);
    const LearntRoute* selected() const;
    bool is_feasible(const LearntRoute& route) const {
        return sources_.is_feasible(route.origin, route.advertised, route.selected);
    }
    bool is_announced() const { return status_ == PairStatus::selected || status_ == PairStatus::local; }
    // Whether the forwarding plane has yet to be told of a change.
    bool has_change() const { return changed_; }
    // Queues point at rows, which therefore stay until they have left them all.
    bool is_disposable() const {
        return status_ == PairStatus::idle && routes_.empty() && sources_.size() == 0 && !changed_ &&
               !trigger.is_queued() && !slot.is_taken() && !selection.is_waiting();
    }

    // The members are in the order that leaves the least padding.
    [[no_unique_address]] TriggerState trigger;
    [[no_unique_address]] SelectionState selection;
    [[no_unique_address]] AnnouncedSlot slot;
    [[no_unique_address]] AnnouncedState announced;
    [[no_unique_address]] Relapse relapse;

private:
    friend class RouteTable;

    PairStatus status_ = PairStatus::idle;
    [[no_unique_address]] Few<LearntRoute> routes_;
    bool installed_ : 1 = false;  // as far as the forwarding plane has been told
    bool changed_ : 1 = false;    // in the queue of changes
    SourceTable sources_;
    std::uint16_t options_ = 0;  // the number of its InstallOptions
    LocalRoutes::Id local_ = LocalRoutes::none;
    HopRef hop_;
};

// One row of the table: a pair and its state.
using PairRow = std::pair<const net::PrefixPair, PairState>;
static_assert(sizeof(PairRow) <= 148);

}  // namespace xbabel::babel
