// A route as the kernel holds it, and its netlink messages.
#pragma once

#include "xbabel/fib/route.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::kernel {

inline constexpr std::uint8_t own_protocol = 42;  // RTPROT_BABEL, on routes and rules
inline constexpr std::uint32_t main_table = 254;
inline constexpr std::uint32_t local_table = 255;

// Sorts by destination first.
struct RouteKey {
    net::PrefixPair pair;
    std::uint32_t table = main_table;
    std::uint32_t metric = 0;

    friend auto operator<=>(const RouteKey&, const RouteKey&) = default;
};

struct TableRoute {
    RouteKey key;
    fib::Attributes attributes;

    friend bool operator==(const TableRoute&, const TableRoute&) = default;
};

// Nothing for what never decides where a packet is forwarded: cached, link-local and multicast IPv6 routes.
std::optional<TableRoute> parse_route(const nlmsghdr& message);
// The kernel's reply to a look-up for one packet.
fib::Action parse_answer(const nlmsghdr& message);

// Where a route leads: one action for each hop of a multipath route or a nexthop object, and otherwise its
// own. A hop is Kind::forward unless it encapsulates, even where only the kernel can choose among the hops.
std::vector<fib::Action> hops_of(const fib::Attributes& attributes, net::Family family);
// Of an IPv6 route (RFC 4191): -1 for low, 0 for medium and 1 for high.
int preference_of(const fib::Attributes& attributes);

// What to do when the kernel has a route with the same key.
enum class OnConflict : std::uint8_t { yield, replace, in_front };

// Both carry own_protocol.
netlink::Message add_message(const TableRoute& route, OnConflict on_conflict);
// `by_gateway` tells an IPv6 route from those that the kernel has joined it with.
netlink::Message delete_message(const TableRoute& route, bool by_gateway);

// A route that sends the look-up on to the next policy rule.
fib::Attributes throw_attributes();
bool is_throw(const fib::Attributes& attributes);

}  // namespace xbabel::kernel
