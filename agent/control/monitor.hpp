// Turns changes of the agent's state into the events of `xbabel monitor`.
#pragma once

#include <map>
#include <set>

#include "xbabel/control/agent.hpp"
#include "xbabel/control/protocol.hpp"

namespace xbabel::control {

class Monitor;
using Monitors = std::set<Monitor*>;

// It queues the pair, not the event, so a slow reader sees the latest state of each route.
class Monitor {
public:
    static constexpr std::size_t max_backlog = 65'536;

    // Is a member of `monitors` for as long as it lives.
    Monitor(const Agent& agent, Monitors& monitors, Filter filter);
    Monitor(const Monitor&) = delete;
    Monitor& operator=(const Monitor&) = delete;
    ~Monitor() { monitors_.erase(this); }

    void route_changed(const net::PrefixPair& pair);
    // Appends events, a line each. True if more are waiting.
    bool report(std::string& out);

private:
    void survey();
    void report_route(const net::PrefixPair& pair, std::string& out);
    void report_state(std::string& out);

    const Agent& agent_;
    Monitors& monitors_;
    Filter filter_;
    std::map<std::pair<std::string, std::string>, std::string> known_;  // kind and name to JSON
    std::set<net::PrefixPair> backlog_;
    std::uint64_t lost_ = 0;
    // A route that has gone names no interface, so a monitor of some interfaces remembers their routes.
    std::set<net::PrefixPair> on_interfaces_;
    bool surveying_ = !filter_.interface.empty();
    Cursor surveyed_;
};

}  // namespace xbabel::control
