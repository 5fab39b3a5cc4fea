// The interface table (RFC 8966 §3.2.3), with all that waits to be sent on each interface.
#pragma once

#include <deque>
#include <map>
#include <set>

#include "auth/authenticator.hpp"
#include "links/neighbour.hpp"
#include "sending/pacer.hpp"
#include "sending/receipts.hpp"
#include "wire/builder.hpp"

namespace xbabel::babel {

// When the interface's Hellos leave.
class HelloSchedule {
public:
    // That of the last multicast Hello.
    Seqno seqno() const { return seqno_; }
    const std::optional<HelloTimetable>& timetable() const { return timetable_; }
    bool owes_dump() const { return dump_owed_; }

private:
    friend class HelloSender;

    Seqno seqno_;
    Time last_ = long_ago;
    Time ihus_due_ = long_ago;                 // for every neighbour
    std::optional<HelloTimetable> timetable_;  // which starts at the last Hello's place in it
    Time next_ = long_ago;
    int hurried_ = 0;         // how many more go out ahead of time
    unsigned sent_ = 0;       // in this run
    bool dump_owed_ = false;  // after the next Hello, since BIRD ignores updates that precede one
    // After a restart with keys, Hellos wait for these neighbours' challenges: they would count as lost.
    std::set<net::Address> challengers_;
    Time held_until_ = long_ago;
};

struct DumpOptions {
    bool retract_hidden = false;    // policy has changed, so what is not announced may have been
    bool retract_specific = false;  // source-specific routes have just been switched off
    bool request_seqnos = false;    // for a drain
    bool repeat_hidden = false;  // policy changed a short while ago, and the retractions may have been lost
};

// A dump announces the whole route table, a slice at a time.
struct Dump {
    bool running = false;
    bool heard = false;  // whether a neighbour was listening when the last pass began
    std::optional<net::PrefixPair> cursor;
    DumpOptions options;
    std::optional<DumpOptions> wanted;  // the next pass, ahead of the periodic one
    Time started = long_ago;
    Time earliest = long_ago;
    Time periodic = never;
    Time repeats_hidden_until = long_ago;  // later passes repeat the retractions of what policy has hidden
    std::size_t charge = 0;                // Pacer::charged() as this pass began
    std::size_t charge_a_pair = 48;        // as the last whole pass measured it
};

struct QueuedRequest {
    std::optional<net::Address> neighbour;  // absent: all of them
    wire::Tlv tlv;
};

// What waits for its turn under flow control.
class SendQueues {
    friend class UpdateScheduler;

    Dump dump_;
    std::uint32_t log_cursor_ = 0;  // the next triggered update
    Time next_triggered_ = long_ago;
    std::set<net::PrefixPair> replies_;
    std::deque<QueuedRequest> requests_;
};

// Packets that still have room for more TLVs.
class OpenPackets {
public:
    bool empty() const { return !for_all_ && for_one_.empty(); }

private:
    friend class Outbox;

    std::optional<wire::Builder> for_all_;
    bool asks_for_receipt_ = false;  // of `for_all_`
    std::map<net::Address, wire::Builder> for_one_;
};

// The neighbours on one interface, by address.
class NeighbourMap {
public:
    auto begin() const { return map_.begin(); }
    auto end() const { return map_.end(); }
    std::size_t size() const { return map_.size(); }
    bool empty() const { return map_.empty(); }
    Neighbour* find(const net::Address& address) const {
        const auto found = map_.find(address);
        return found == map_.end() ? nullptr : found->second.get();
    }

private:
    friend class NeighbourTable;

    std::map<net::Address, std::shared_ptr<Neighbour>> map_;
};

// Each part is private to the class that works on it.
class Interface {
public:
    Interface(SystemLink link, InterfaceSettings settings, auth::Entropy entropy)
        : authenticator(std::move(entropy)), link_(std::move(link)), settings_(std::move(settings)) {
        authenticator.set_keys(settings_.keys);
    }

    const SystemLink& link() const { return link_; }
    const InterfaceSettings& settings() const { return settings_; }
    Neighbour* find(const net::Address& address) const { return neighbours.find(address); }
    bool has_listeners() const {
        return std::ranges::any_of(neighbours, [](const auto& item) { return item.second->is_listening(); });
    }
    std::set<net::Address> listeners() const {
        std::set<net::Address> addresses;
        for (const auto& [address, neighbour] : neighbours) {
            if (neighbour->is_listening()) addresses.insert(address);
        }
        return addresses;
    }
    // With this many neighbours, repeating a packet is cheaper than having it acknowledged (RFC 8966 §3.7.2).
    bool is_crowded() const { return neighbours.size() > 3; }
    // RFC 9079 §6: an RFC 6126 router would take a source-specific TLV for a plain one.
    bool carries(const net::PrefixPair& pair) const {
        return settings_.source_specific || !pair.is_source_specific();
    }

    auth::Authenticator authenticator;
    NeighbourMap neighbours;
    HelloSchedule hello;
    SendQueues queues;
    Pacer pacer;
    Receipts receipts;
    OpenPackets packets;

private:
    friend class Router;

    SystemLink link_;
    InterfaceSettings settings_;
};

// By interface index.
using InterfaceTable = std::map<std::uint32_t, Interface>;

}  // namespace xbabel::babel
