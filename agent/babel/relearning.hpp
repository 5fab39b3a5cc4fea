// The time after a restart in which adopted routes stay in force while neighbours announce them again.
#pragma once

#include "selector.hpp"

namespace xbabel::babel {

// How long a neighbour that the previous run knew has to make itself heard.
Duration grace_on(const Interface& interface);

class Relearning {
public:
    Relearning(Context& context, InterfaceTable& interfaces, RouteTable& routes, Announcer& announcer,
               Selector& selector)
        : context_(context),
          interfaces_(interfaces),
          routes_(routes),
          announcer_(announcer),
          selector_(selector) {}

    void adopt(const RouteChange& installed);
    // Whether a neighbour's retraction is that of the route which an adopted entry follows.
    static bool follows(const Entry& entry, const Neighbour& neighbour);

    // Each round is a sweep that asks for the adopted routes by name: babeld often ignores a wildcard
    // request.
    Time next_round() const { return context_.relearning ? next_round_ : never; }
    // Whether the sweep that is starting is such a round.
    bool begin_round();
    // Releases an adopted entry whose time, interface or neighbour has gone.
    void review(Node& node, bool ask);
    // Ends the relearning when no adopted route is left.
    void advance();

private:
    Time deadline() const;

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    Announcer& announcer_;
    Selector& selector_;
    std::map<std::pair<std::uint32_t, net::Address>, std::shared_ptr<const Hop>> hops_;
    Time next_round_ = never;
    Duration round_gap_ = 1s;
    std::size_t adopted_ = 0;
    std::size_t released_ = 0;
};

}  // namespace xbabel::babel
