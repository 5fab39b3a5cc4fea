// The Babel protocol, free of I/O: packets and the time go in; packets, route changes and a deadline come
// out.
//
// After any input, and at next_deadline(), the owner calls advance(), applies take_route_changes(), stores
// take_state_to_save() and take_announced_changes(), and only then sends take_packets(). No call works for
// longer than a few milliseconds.
#pragma once

#include <functional>
#include <memory>
#include <span>

#include "xbabel/babel/saved_state.hpp"
#include "xbabel/babel/statistics.hpp"
#include "xbabel/babel/trace.hpp"
#include "xbabel/babel/views.hpp"

namespace xbabel::babel {

// A UDP datagram. Both of its ports are Settings::port, and its hop limit is 1.
struct Packet {
    std::uint32_t ifindex = 0;
    net::Address source;  // covered by the MAC, so it must be sent from here
    net::Address destination;
    std::vector<std::uint8_t> bytes;
};

struct Datagram {
    std::uint32_t ifindex = 0;
    net::Address source;
    std::uint16_t source_port = 0;
    net::Address destination;
    std::span<const std::uint8_t> bytes;
};

// The latest state of a pair. States between two calls of take_route_changes() are never seen.
struct RouteChange {
    enum class Kind : std::uint8_t { forward, unreachable, gone };

    net::PrefixPair pair;
    Kind kind = Kind::gone;
    std::uint32_t ifindex = 0;
    net::Address next_hop;  // on the link, whatever its subnet; IPv6 for a v4-via-v6 route
    // From the install filter. A held route keeps the table that it was in.
    std::optional<std::uint32_t> table;
    std::optional<net::Address> preferred_source;
    // The pair is held because this router has stopped originating it. Where its packets cannot come back
    // along a shorter prefix, the owner need not install the hold.
    bool withdrawn = false;
    std::uint16_t metric = 0;  // of a route that forwards, and only under Settings::reflect_metric

    friend bool operator==(const RouteChange&, const RouteChange&) = default;
};

// Routes that the system cannot install are neither selected nor relayed (RFC 9079 §4, RFC 9229 §2.2).
struct Capabilities {
    bool ipv6_source_specific = true;
    bool ipv4_source_specific = true;
    bool v4_via_v6 = true;

    friend bool operator==(const Capabilities&, const Capabilities&) = default;
};

// Something worth a line in the log. Peers can cause these, so the owner limits their rate.
struct Event {
    enum class Kind : std::uint8_t {
        neighbour_up,
        neighbour_down,
        one_way_neighbour,  // is heard, but does not hear this router
        limit_reached,
        packet_rejected,
        seqno_recovered,  // past one that the network may remember for this router-id
        relearnt,
        router_id_clash,
    };

    Kind kind = Kind::neighbour_up;
    std::string interface;  // empty where none applies; outside text
    std::string message;    // a whole sentence that names the interface and any remedy; safe to print

    bool is_warning() const {
        return kind == Kind::one_way_neighbour || kind == Kind::limit_reached ||
               kind == Kind::packet_rejected || kind == Kind::router_id_clash;
    }
};

struct Startup {
    Settings settings;
    std::optional<SavedState> saved;
    std::uint64_t seed = 0;  // for jitter
    // Fills in nonces, indices, and a router-id and seqnos that are needed. By default libcrypto does.
    std::function<void(std::span<std::uint8_t>)> entropy;
    std::optional<std::vector<AnnouncedPair>> announced;  // by slot; absent if they were not saved
    std::optional<RouterId> last_id;                      // counts only where `saved` is lost
};

class Router {
public:
    Router(Startup startup, Time now);
    Router(Router&&) noexcept;
    Router& operator=(Router&&) noexcept;
    ~Router();

    // Applies filters and limits to what is known. The router-id stays as it is until a restart.
    void reconfigure(const Settings& settings, Time now);
    void set_capabilities(const Capabilities& capabilities, Time now);
    // Adds an interface that is up, or changes one without dropping its neighbours.
    void set_interface(const SystemLink& link, const InterfaceSettings& settings, Time now);
    // For loss of carrier too: its routes fail over at once. An unknown index is ignored.
    void remove_interface(std::uint32_t ifindex, Time now);

    // A local route is announced in place of any learnt one, unless it is a backup, and installs nothing.
    void originate(const net::PrefixPair& pair, const LocalRoute& route, Time now);
    void withdraw(const net::PrefixPair& pair, Time now);
    // The system could not install the selected route. It is retracted, and tried again after a minute.
    void refuse(const net::PrefixPair& pair, Time now);
    // The cause of a refusal may have gone. Refused routes are tried again, at most once a second.
    void retry_refused(Time now);

    void receive(const Datagram& datagram, Time now);
    void advance(Time now);
    // In the past while there is work for advance().
    Time next_deadline() const;

    // A route is announced only once its change has been taken.
    std::vector<RouteChange> take_route_changes(std::size_t max);
    bool has_route_changes() const;
    // Set when the waiting packets depend on state that has changed, which is never at rest. Surviving the
    // process is enough: after a crash of the machine, an older copy only costs a slower start.
    std::optional<SavedState> take_state_to_save();
    std::vector<AnnouncedChange> take_announced_changes();
    std::vector<Packet> take_packets();
    std::vector<Event> take_events();

    // Takes over a route that the last run left installed (`forward` or `unreachable`), before the first
    // receive(). It comes out as a change only if it changes, or if nobody announces it again in time.
    void adopt(const RouteChange& installed, Time now);
    // For an owner that needs long to find what to originate and adopt. Until its first receive() or
    // advance(), it calls the first often, and the second for each packet. The last run's neighbours then go
    // on getting Hellos, and nothing else is said or learnt.
    void greet(Time now);
    void answer_challenges(const Datagram& datagram, Time now);
    // Asks neighbours to wait this long, at most 10 minutes, for a successor. Carry on until is_finished().
    void announce_pause(Duration pause, Time now);
    // Steers neighbours away and then retracts everything, while the installed routes stay in force.
    void drain(Time now);
    // Steers away the neighbours that have another path, and asks the others to wait for a successor.
    void drain_and_pause(Duration pause, Time now);
    // Whether the pause or the drain has been acknowledged, or waited for long enough (10 s at most).
    bool is_finished() const;

    const RouterId& router_id() const;
    std::uint16_t seqno() const;
    const Statistics& statistics() const;
    // As of this call.
    const TableSizes& sizes() const;
    std::vector<InterfaceView> interfaces() const;
    std::vector<NeighbourView> neighbours() const;
    // Up to `max` pairs that follow `after`, in sorted order. Fewer mean the end of the table.
    std::vector<PairView> pairs(const std::optional<net::PrefixPair>& after, std::size_t max) const;
    std::optional<PairView> find_pair(const net::PrefixPair& pair) const;

    // An empty sink turns tracing off, and no event is built then.
    void set_trace_sink(TraceSink sink);

private:
    class Engine;

    // The engine, with its clock moved forward.
    Engine& at(Time now);

    std::unique_ptr<Engine> engine_;
};

}  // namespace xbabel::babel
