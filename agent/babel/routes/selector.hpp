// Route selection (RFC 8966 §3.6) with hysteresis, and what follows from it: the hold time, triggered updates
// and seqno requests.
#pragma once

#include "routes/inheritance.hpp"
#include "routes/request_table.hpp"

namespace xbabel::babel {

class Selector {
public:
    Selector(Context& context, InterfaceTable& interfaces, RouteTable& routes, UpdateScheduler& updates,
             RequestTable& requests)
        : context_(context),
          interfaces_(interfaces),
          routes_(routes),
          updates_(updates),
          requests_(requests) {}

    // Brings everything about a pair up to date, whatever has changed.
    void select(PairRow& row);
    void originate(PairRow& row, const LocalRoute& route);
    void withdraw(PairRow& row);
    // Retracts and holds a pair that the previous run announced, and that this one has not taken over.
    void disown(PairRow& row, bool was_originated);
    // Gives up an adopted route.
    void release(PairRow& row);
    void start_hold(PairState& state);
    // Notes that the previous run announced the pair. Its feasibility distance is lost.
    static void inherit(PairState& state) { state.selection.inherited_ = true; }
    void expire_sources(PairState& state) { inheritance_.expire_sources(state); }
    // Says why a route is or is not selected. Only for when tracing is on.
    void trace_route(const PairRow& row, const LearntRoute& route) const;

    // Looks again at pairs where a better route has been kept waiting.
    void advance();
    Time next_deadline() const { return waiting_.empty() ? never : waiting_.front().first; }

private:
    void measure(PairRow& row);
    Duration longest_update_interval() const;
    void trace_switch(const PairRow& row) const;
    LearntRoute* choose(PairState& state) const;
    bool is_preferable(const PairState& state, const LearntRoute& candidate,
                       const LearntRoute& current) const;
    bool is_on_probation(const PairState& state, const LearntRoute& candidate,
                         const LearntRoute& current) const;
    trace::SelectionReason outcome_of(const PairState& state, const LearntRoute& route) const;
    void use_local(PairRow& row);
    bool choose_backup(PairRow& row);
    void hold(PairRow& row, bool withdrawn);
    void continue_hold(PairRow& row);
    void reconsider(PairRow& row);
    void apply(PairRow& row, LearntRoute* chosen);
    void pursue_better_routes(PairRow& row, const LearntRoute* chosen);

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    RequestTable& requests_;
    Inheritance inheritance_{context_, routes_};
    std::deque<std::pair<Time, PairRow*>> waiting_;
};

}  // namespace xbabel::babel
