// An adopted route is one that the previous run left in the kernel. It stays in force after a restart until
// its next hop announces it again, or until it is released: given up, and retracted.
#pragma once

#include "routes/selector.hpp"

namespace xbabel::babel {

// How long a neighbour that the previous run knew has to make itself heard.
Duration grace_on(const Interface& interface);

class Adoption {
public:
    Adoption(Context& context, InterfaceTable& interfaces, RouteTable& routes, UpdateScheduler& updates,
             Selector& selector)
        : context_(context),
          interfaces_(interfaces),
          routes_(routes),
          updates_(updates),
          selector_(selector) {}

    void adopt(const RouteChange& installed);
    // Whether a neighbour's retraction is that of the route which an adopted pair follows.
    static bool follows(const PairState& state, const Neighbour& neighbour);

    // Each round is a scan of the table that asks for the adopted routes by name: babeld often ignores a
    // wildcard request.
    Time next_round() const { return running_ ? next_round_ : never; }
    // Whether the scan that is starting is such a round.
    bool begin_round();
    // Releases an adopted pair whose time, interface or neighbour has gone.
    void review(PairRow& row, bool ask);
    // Logs the end, when no adopted route is left.
    void advance();
    Time next_deadline() const { return running_ && !routes_.has_adopted() ? long_ago : never; }

private:
    Time deadline() const;

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    Selector& selector_;
    std::map<std::pair<std::uint32_t, net::Address>, HopRef> hops_;
    bool running_ = false;
    Time next_round_ = never;
    Duration round_gap_ = 1s;
    std::size_t adopted_ = 0;
    std::size_t released_ = 0;
};

}  // namespace xbabel::babel
