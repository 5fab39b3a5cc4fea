// The kernel's routing tables, in both directions: follows other people's routes, installs the agent's own,
// and finds out when those have been tampered with.
#pragma once

#include <map>
#include <set>

#include "xbabel/fib/fib.hpp"
#include "xbabel/kernel/route.hpp"
#include "xbabel/kernel/route_counters.hpp"

namespace xbabel::kernel {

struct Refusal {
    net::PrefixPair pair;
    netlink::Outcome outcome;
};

// A FIB for each table that the agent writes.
using Fibs = std::map<std::uint32_t, fib::Fib>;

class Routes {
public:
    using ForeignHandler = std::function<void(std::uint32_t table, const net::PrefixPair& pair)>;

    // Throws std::system_error, as without CAP_NET_ADMIN.
    explicit Routes(ForeignHandler on_foreign_change);
    ~Routes();

    bool holds_source_specific(net::Family family) const;
    const RouteCounters& counters() const;

    // Other people's routes are followed in these tables alone. Takes effect with the next audit.
    void follow(std::set<std::uint32_t> tables);
    std::optional<fib::Attributes> best_foreign(std::uint32_t table, const net::PrefixPair& pair) const;
    std::vector<Route> foreign_routes_to(const net::Prefix& dst) const;
    std::vector<Route> foreign_routes_after(const std::optional<RouteKey>& cursor, std::size_t most) const;

    // Reads the tables for the first time, and passes on the routes that an earlier run left, as its FIBs
    // held them.
    void load(const std::function<void(std::uint32_t table, const fib::Route& route)>& adopt);

    int fd() const;
    // Does a few milliseconds of reading or auditing. Returns whether to call again without waiting for fd().
    bool process();
    // An audit compares all that is known with a dump, since the kernel drops some routes without an event.
    void request_audit();
    bool wants_audit() const;
    void start_audit();
    bool is_auditing() const;

    // Destinations to install() again, although the FIBs have not changed.
    std::vector<net::Prefix> take_drifted(std::size_t most);
    bool has_drifted() const;
    // Replaces routes atomically. Nothing need reach the kernel before flush().
    void install(const net::Prefix& dst, const Fibs& fibs);
    std::vector<Refusal> flush();
    // Removes all of the agent's routes and rules.
    void remove_all();

private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace xbabel::kernel
