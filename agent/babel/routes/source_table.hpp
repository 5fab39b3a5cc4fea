// The source table's entries for one pair: its feasibility distances (RFC 8966 §3.2.5).
#pragma once

#include "routes/few.hpp"
#include "xbabel/babel/values.hpp"

namespace xbabel::babel {

// RFC 8966 appendix B.
inline constexpr Duration source_lifetime = 3min;

struct FeasibilityDistance {
    RouterId origin{};
    Distance best;
    Stamp expires;
    // The previous run may have announced any metric with this seqno, so `best` is not the true minimum.
    bool inherited = false;
};

class SourceTable {
public:
    const FeasibilityDistance* find(const RouterId& origin) const;
    // RFC 8966 §3.5.1. The route in use needs no protection from an inherited seqno: staying on it makes no
    // loop.
    bool is_feasible(const RouterId& origin, Distance advertised, bool in_use) const;

    // RFC 8966 §3.7.3.
    void note_announced(const RouterId& origin, Distance distance, Stamp expires);
    void inherit(const RouterId& origin, Seqno seqno, Stamp expires);
    // For when all that the previous run announced has expired everywhere.
    void end_inheritance();
    void expire(Time now);

    std::size_t size() const { return sources_.size(); }
    auto begin() const { return sources_.begin(); }
    auto end() const { return sources_.end(); }

private:
    Few<FeasibilityDistance> sources_;
};

}  // namespace xbabel::babel
