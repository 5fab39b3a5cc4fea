// What the control socket and the metrics may ask of the running agent. All calls come on its loop.
#pragma once

#include "xbabel/control/views.hpp"

namespace xbabel::control {

// A slice of a table, small enough not to hold up the loop. `next` continues it, until it is empty.
template <typename Row, typename Position = net::PrefixPair>
struct Page {
    std::vector<Row> rows;
    std::optional<Position> next;
};

using Cursor = std::optional<net::PrefixPair>;

class Agent {
public:
    virtual ~Agent() = default;

    virtual StatusView status() const = 0;
    virtual std::vector<InterfaceRow> interfaces() const = 0;
    virtual std::vector<NeighbourRow> neighbours() const = 0;
    virtual Page<RouteRow> routes(const Cursor& after) const = 0;
    virtual Page<SourceRow> sources(const Cursor& after) const = 0;
    // The kernel's tables that have a FIB, in rising order: the main one, and those that the agent writes.
    virtual std::vector<std::uint32_t> fib_tables() const = 0;
    virtual Page<FibRow> fib(std::uint32_t table, const Cursor& after) const = 0;
    virtual Page<FlowRow, std::uint32_t> flows(std::uint32_t from) const = 0;
    virtual std::optional<RouteRow> selected_route(const net::PrefixPair& pair) const = 0;
    virtual LookupView lookup(const LookupQuery& query) const = 0;
    // The configuration in force, as JSON.
    virtual std::string configuration() const = 0;

    // Why the configuration was refused, if it was.
    virtual std::optional<std::string> reload() = 0;
};

}  // namespace xbabel::control
