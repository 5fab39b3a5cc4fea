// What goes into the FIB (routes) and what comes out of it (disambiguated destinations).
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "xbabel/net/pool.hpp"
#include "xbabel/net/prefix.hpp"

namespace xbabel::fib {

// What becomes of a packet. The fast path reproduces `forward`, and a choice among such next hops.
struct Action {
    enum class Kind : std::uint8_t {
        none,     // no route
        forward,  // out of `ifindex`, to `gateway` or, without one, to the destination itself
        local,    // an address of this machine, broadcast and anycast included
        reject,   // unreachable, prohibit, blackhole or throw
        kernel,   // reachable, in a way that only the kernel can do: multipath, encapsulation, TOS
    };

    enum class Trait : std::uint8_t {
        none,
        throws,  // a `reject` that sends the look-up on to the next policy rule
        opaque,  // a `kernel` route that has or may hide something that bpf_fib_lookup would ignore
    };

    Kind kind = Kind::none;
    std::uint32_t ifindex = 0;
    std::optional<net::Address> gateway;  // may be IPv6 for an IPv4 route (RFC 9229)
    std::uint32_t mtu = 0;                // the route's own limit; 0 for none
    Trait trait = Trait::none;
    // Where the kernel chooses among plain next hops for each packet: their links, sorted.
    std::vector<std::uint32_t> links;

    static Action via(std::uint32_t ifindex, const net::Address& gateway) {
        return {Kind::forward, ifindex, gateway};
    }
    static Action on_link(std::uint32_t ifindex) { return {Kind::forward, ifindex}; }

    void limit_mtu(std::uint32_t limit) {
        if (limit != 0 && (mtu == 0 || limit < mtu)) mtu = limit;
    }

    friend auto operator<=>(const Action&, const Action&) = default;
};

constexpr const char* name_of(Action::Kind kind) {
    return std::array{"none", "forward", "local", "reject", "kernel"}.at(static_cast<std::size_t>(kind));
}

// Who supplied a route. Of two routes for one pair with equal metrics, the earlier origin wins.
enum class Origin : std::uint8_t {
    local,       // the kernel's local table, which it consults before any other
    kernel,      // connected networks, the operator's routes, other daemons
    configured,  // static_routes
    uplink,      // a default route with a source, which serves an uplink
    babel,
};

constexpr const char* name_of(Origin origin) {
    return std::array{"local", "kernel", "static", "uplink", "babel"}.at(static_cast<std::size_t>(origin));
}

// All of a route but its key. Large tables share a few of these.
struct Attributes {
    Origin origin = Origin::babel;
    std::uint32_t metric = 0;  // the kernel's metric: the lowest wins
    Action action;
    std::optional<net::Address> preferred_source;
    std::string encoding;       // of a kernel route: what the kernel module needs to install a copy
    std::uint8_t protocol = 0;  // of a kernel route: who installed it

    friend auto operator<=>(const Attributes&, const Attributes&) = default;
};

using AttributePool = net::Pool<Attributes>;

struct Route {
    net::PrefixPair pair;
    Attributes attributes;

    friend bool operator==(const Route&, const Route&) = default;
};

// The order of RFC 9079 §4, after the kernel's local table: destination, source, metric, origin.
bool is_preferred(const Route& a, const Route& b);

struct SourceAction {
    net::Prefix src;
    Action action;
    std::uint8_t shorter_by = 0;  // if the route is inherited, how many bits its own destination lacks

    friend auto operator<=>(const SourceAction&, const SourceAction&) = default;
};

// The whole decision for packets whose longest matching destination is `dst`: the longest match in `sources`,
// with no backtracking. `sources` is sorted and starts with the zero-length prefix, so a plain route has
// exactly one entry. It is empty when the destination has left the FIB.
struct Destination {
    net::Prefix dst;
    std::vector<SourceAction> sources;

    friend bool operator==(const Destination&, const Destination&) = default;
};

// The links whose routes of a family may not be the kernel's any more. Zero stands for all links.
using Doubts = net::ByFamily<std::set<std::uint32_t>>;

// Whatever forwards by a copy of the tables.
class Mirror {
public:
    // False while update() has no effect, so that the caller can spare the work.
    virtual bool is_loaded() const = 0;
    // The tables beside main that policy rules lead to. One is used while it is complete, and emptied
    // afterwards.
    virtual std::set<std::uint32_t> wanted_tables() const = 0;
    virtual void update(std::uint32_t table, const Destination& destination) = 0;
    virtual void set_complete(std::uint32_t table, bool is_complete) = 0;
    // Packets that would leave by these are the kernel's.
    virtual void set_doubts(const Doubts& doubts) = 0;
    // Ends a batch of updates.
    virtual void flush() = 0;
    // Call when it has the whole FIB.
    virtual void start() = 0;

protected:
    ~Mirror() = default;
};

}  // namespace xbabel::fib
