// Route selection (RFC 8966 §3.6) with hysteresis, and what follows from it: the hold time, triggered updates
// and seqno requests.
#pragma once

#include "request_table.hpp"

namespace xbabel::babel {

class Selector {
public:
    Selector(Context& context, InterfaceTable& interfaces, RouteTable& routes, Announcer& announcer,
             RequestTable& requests)
        : context_(context),
          interfaces_(interfaces),
          routes_(routes),
          announcer_(announcer),
          requests_(requests) {}

    // Brings everything about a pair up to date, whatever has changed.
    void select(Node& node);
    void originate(Node& node, const LocalRoute& route);
    void withdraw(Node& node);
    // Gives up an adopted route.
    void release(Node& node);
    // Starts the hold time of an entry.
    void start_hold(Entry& entry);

    // Looks again at pairs where a better route has been kept waiting.
    void advance();
    Time next_deadline() const { return waiting_.empty() ? never : waiting_.front().first; }

private:
    void measure(Node& node);
    bool confirm_adoption(Entry& entry);
    void inherit_seqnos(Entry& entry);
    Route* choose(Entry& entry) const;
    bool is_preferable(const Route& candidate, const Route& current) const;
    void reconsider(Node& node);
    void apply(Node& node, Route* chosen);
    void pursue_better_routes(Node& node, const Route* chosen);

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    Announcer& announcer_;
    RequestTable& requests_;
    std::deque<std::pair<Time, Node*>> waiting_;
};

}  // namespace xbabel::babel
