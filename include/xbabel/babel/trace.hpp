// Trace events: what the protocol did, and why. Router::set_trace_sink() turns them on.
//
// No event can hold a key, a MAC or a nonce, since the TLVs of authentication are not among wire::Tlv.
#pragma once

#include <functional>
#include <variant>

#include "xbabel/babel/statistics.hpp"
#include "xbabel/babel/tlv.hpp"

namespace xbabel::babel {
namespace trace {

// One TLV of an accepted packet.
struct Received {
    net::Address from;
    wire::Tlv tlv;
};

struct Sent {
    net::Address to;
    wire::Tlv tlv;
};

struct Rejected {
    net::Address from;
    Rejection why = Rejection::malformed;
};

// A new cost of the link to a neighbour, with what it was computed from.
struct CostChanged {
    net::Address neighbour;
    Metric before;
    Metric cost;
    Metric rxcost;
    Metric txcost;
    std::uint16_t reach = 0;  // the last 16 multicast Hellos, the newest in the top bit
    Metric rtt_cost;
    int lost = 0;  // of the last 64 multicast Hellos
};

enum class SelectionReason : std::uint8_t {
    selected,
    not_shorter,
    hysteresis,
    probation,
    unfeasible,
    deferred,
    link_down,
    not_installable,
    filtered,
    over_limit,
    local_route,
    restarting,
};

// Why a route is or is not selected. It follows each update, and each change of the pair's selected route.
struct RouteJudged {
    net::Address neighbour;
    RouterId origin{};
    Distance advertised;
    Metric metric;  // with the link's cost
    SelectionReason outcome = SelectionReason::selected;
};

// The pair has lost its last usable route.
struct RouteLost {
    bool held = false;  // as unreachable (RFC 8966 §3.5.4)
};

enum class RequestStep : std::uint8_t { sent, resent, forwarded, answered, given_up };

struct SeqnoRequested {
    RequestStep step = RequestStep::sent;
    net::Address neighbour;  // the one that is asked
    RouterId origin{};
    Seqno seqno;
};

using Detail = std::variant<Received, Sent, Rejected, CostChanged, RouteJudged, RouteLost, SeqnoRequested>;

}  // namespace trace

struct TraceField {
    std::string_view name;
    std::variant<bool, std::int64_t, std::string> value;  // text is printable ASCII
};

struct TraceEvent {
    std::string interface;  // empty where none applies; outside text
    std::optional<net::PrefixPair> pair;
    trace::Detail detail;

    // "received", "sent", "rejected", "cost", "route", "route_lost" or "seqno_request".
    std::string_view kind() const;
    // All of `detail`, for JSON. No field is named "kind", "interface", "prefix", "from" or "message".
    std::vector<TraceField> fields() const;
    // The whole event, with its interface and pair. It is safe to print.
    std::string sentence() const;
};

// It runs in the middle of the router's work, so it must not call back into the router.
using TraceSink = std::function<void(const TraceEvent&)>;

}  // namespace xbabel::babel
