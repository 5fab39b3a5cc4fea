// Decides what an interface is told about one pair, and keeps the feasibility distance in step with it.
#pragma once

#include "outbox.hpp"
#include "route_table.hpp"

namespace xbabel::babel {

// What this router has to say of a pair, before any interface's policy.
struct Announcement {
    RouterId origin{};
    Distance distance{{}, infinity};
};

Announcement announcement_of(const Context& context, const Entry& entry);

// Larger than the diameter of any network.
inline constexpr std::uint8_t initial_hop_count = 127;

class UpdateWriter {
public:
    UpdateWriter(Context& context, RouteTable& routes, Outbox& outbox)
        : context_(context), routes_(routes), outbox_(outbox) {}

    // RFC 8966 §3.8.1.1: an update or a retraction, whatever split horizon says.
    void write_reply(Interface& interface, const net::PrefixPair& pair);
    void write_triggered(Interface& interface, Node& node);
    void write_dumped(Interface& interface, Node& node, const DumpOptions& options);

private:
    // False if there is no route, or policy keeps it from the interface.
    bool announce(Interface& interface, Node& node);
    void retract(Interface& interface, const net::PrefixPair& pair);
    void write(Interface& interface, const net::PrefixPair& pair, const Announcement& announcement);
    bool may_have_known(const Interface& interface, const Node& node) const;
    Duration interval_on(const Interface& interface) const;

    Context& context_;
    RouteTable& routes_;
    Outbox& outbox_;
};

}  // namespace xbabel::babel
