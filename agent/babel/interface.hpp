// The interface table (RFC 8966 §3.2.3), with all that waits to be sent on each interface.
#pragma once

#include <deque>
#include <map>
#include <set>

#include "auth/authenticator.hpp"
#include "neighbour.hpp"
#include "pacer.hpp"
#include "wire/builder.hpp"

namespace xbabel::babel {

struct HelloSchedule {
    Seqno seqno;  // of the last multicast Hello
    Time last = long_ago;
    Time next = long_ago;
    int hurried = 0;         // how many more go out ahead of time
    unsigned sent = 0;       // in this run
    bool dump_owed = false;  // after the next Hello, since BIRD ignores updates that precede one
    // After a restart with keys, Hellos wait for these neighbours' challenges: they would count as lost.
    std::set<net::Address> challengers;
    Time held_until = long_ago;
};

struct DumpOptions {
    bool retract_hidden = false;    // policy has changed, so what is not announced may have been
    bool retract_specific = false;  // source-specific routes have just been switched off
    bool request_seqnos = false;    // for a drain
};

// A pass over the whole route table, in slices.
struct Dump {
    bool running = false;
    bool heard = false;  // whether a neighbour was listening when the last pass began
    std::optional<net::PrefixPair> cursor;
    DumpOptions options;
    std::optional<DumpOptions> wanted;  // the next pass, ahead of the periodic one
    Time started = long_ago;
    Time earliest = long_ago;
    Time periodic = never;
};

struct QueuedRequest {
    std::optional<net::Address> neighbour;  // absent: all of them
    wire::Tlv tlv;
};

struct Interface {
    explicit Interface(auth::Entropy entropy) : authenticator(std::move(entropy)) {}

    Neighbour* find(const net::Address& address) const {
        const auto found = neighbours.find(address);
        return found == neighbours.end() ? nullptr : found->second.get();
    }
    bool has_listeners() const {
        return std::ranges::any_of(neighbours, [](const auto& item) { return item.second->is_listening(); });
    }
    // RFC 9079 §6: an RFC 6126 router would take a source-specific TLV for a plain one.
    bool carries(const net::PrefixPair& pair) const {
        return settings.source_specific || !pair.is_source_specific();
    }

    Link link;
    InterfaceSettings settings;
    auth::Authenticator authenticator;
    std::map<net::Address, std::shared_ptr<Neighbour>> neighbours;
    Time next_rejection_report = long_ago;

    HelloSchedule hello;
    Dump dump;
    std::uint32_t log_cursor = 0;  // the next triggered update
    Time next_triggered = long_ago;
    std::set<net::PrefixPair> replies;
    std::deque<QueuedRequest> requests;
    Pacer pacer;

    std::optional<wire::Builder> packet_for_all;
    std::map<net::Address, wire::Builder> packets_for_one;
};

// By interface index.
using InterfaceTable = std::map<std::uint32_t, Interface>;

}  // namespace xbabel::babel
