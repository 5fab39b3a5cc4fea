// Trace events as named fields and as sentences.
#include "xbabel/babel/trace.hpp"

#include "xbabel/net/text.hpp"

namespace xbabel::babel {
namespace {

using Fields = std::vector<TraceField>;

struct Wording {
    std::string_view name;
    std::string_view phrase;
};

// By trace::SelectionReason.
constexpr auto outcome_wordings = std::to_array<Wording>({
    {"selected", "is selected"},
    {"not_shorter", "is not shorter than the selected one"},
    {"hysteresis", "is shorter than the selected one, but has not been so for long enough"},
    {"probation", "is shorter than the selected one, but it or its link is new or has failed lately"},
    {"unfeasible", "is unfeasible, so it could make a loop"},
    {"deferred", "is unfeasible, so the last update stays in force while a new seqno is requested"},
    {"link_down", "is unusable, since the link is down"},
    {"not_installable", "cannot be installed"},
    {"filtered", "is denied by a filter or by the interface's settings"},
    {"over_limit", "is refused at limits.routes"},
    {"local_route", "gives way to this router's own"},
    {"restarting", "waits until what the last run announced is confirmed or retracted"},
});

// By trace::RequestStep.
constexpr auto step_wordings = std::to_array<Wording>({
    {"sent", "is sent to"},
    {"resent", "is sent again to"},
    {"forwarded", "is forwarded to"},
    {"answered", "is answered by"},
    {"given_up", "is given up, with no answer from"},
});

const Wording& wording_of(trace::SelectionReason outcome) {
    return outcome_wordings.at(static_cast<std::size_t>(outcome));
}
const Wording& wording_of(trace::RequestStep step) {
    return step_wordings.at(static_cast<std::size_t>(step));
}

TraceField number_field(std::string_view name, std::int64_t value) { return {name, value}; }
TraceField text_field(std::string_view name, std::string_view value) { return {name, std::string(value)}; }
TraceField address_field(std::string_view name, const net::Address& value) {
    return {name, value.to_string()};
}
TraceField origin_field(const RouterId& origin) { return {"router_id", to_string(origin)}; }
TraceField interval_field(Interval interval) { return number_field("interval_ms", interval.count() * 10); }

// The first field of a TLV is its name.
struct TlvFields {
    Fields operator()(const wire::AckRequest& request) const {
        return {text_field("tlv", "ack_request"), number_field("opaque", request.opaque),
                interval_field(request.interval)};
    }
    Fields operator()(const wire::Ack& ack) const {
        return {text_field("tlv", "ack"), number_field("opaque", ack.opaque)};
    }
    Fields operator()(const wire::Hello& hello) const {
        Fields fields = {text_field("tlv", "hello"), number_field("seqno", hello.seqno.value),
                         interval_field(hello.interval), TraceField{"unicast", hello.unicast}};
        if (hello.timestamp) fields.push_back(number_field("timestamp", *hello.timestamp));
        return fields;
    }
    Fields operator()(const wire::Ihu& ihu) const {
        Fields fields = {text_field("tlv", "ihu"), number_field("rxcost", ihu.rxcost.value),
                         interval_field(ihu.interval)};
        if (ihu.address) fields.push_back(address_field("about", *ihu.address));
        return fields;
    }
    Fields operator()(const wire::Update& update) const {
        if (update.distance.metric.is_infinite()) return {text_field("tlv", "retraction")};
        return {text_field("tlv", "update"),
                origin_field(update.origin),
                number_field("seqno", update.distance.seqno.value),
                number_field("metric", update.distance.metric.value),
                address_field("next_hop", update.next_hop),
                interval_field(update.interval)};
    }
    Fields operator()(const wire::WildcardRetraction& /*retraction*/) const {
        return {text_field("tlv", "wildcard_retraction")};
    }
    Fields operator()(const wire::RouteRequest& request) const {
        return {text_field("tlv", request.pair ? "route_request" : "wildcard_request")};
    }
    Fields operator()(const wire::SeqnoRequest& request) const {
        return {text_field("tlv", "seqno_request"), origin_field(request.origin),
                number_field("seqno", request.seqno.value), number_field("hop_count", request.hop_count)};
    }
};

Fields fields_with_peer(const wire::Tlv& tlv, const net::Address& peer) {
    Fields fields = std::visit(TlvFields{}, tlv);
    fields.push_back(address_field("peer", peer));
    return fields;
}

struct DetailFields {
    Fields operator()(const trace::Received& event) const { return fields_with_peer(event.tlv, event.from); }
    Fields operator()(const trace::Sent& event) const { return fields_with_peer(event.tlv, event.to); }
    Fields operator()(const trace::Rejected& event) const {
        return {address_field("peer", event.from), text_field("reason", name_of(event.why))};
    }
    Fields operator()(const trace::CostChanged& event) const {
        return {address_field("peer", event.neighbour),         number_field("before", event.before.value),
                number_field("cost", event.cost.value),         number_field("rxcost", event.rxcost.value),
                number_field("txcost", event.txcost.value),     number_field("reach", event.reach),
                number_field("rtt_cost", event.rtt_cost.value), number_field("lost", event.lost)};
    }
    Fields operator()(const trace::RouteJudged& event) const {
        return {address_field("peer", event.neighbour),
                origin_field(event.origin),
                number_field("seqno", event.advertised.seqno.value),
                number_field("advertised_metric", event.advertised.metric.value),
                number_field("metric", event.metric.value),
                text_field("outcome", wording_of(event.outcome).name)};
    }
    Fields operator()(const trace::RouteLost& event) const { return {{"held", event.held}}; }
    Fields operator()(const trace::SeqnoRequested& event) const {
        return {text_field("step", wording_of(event.step).name), address_field("peer", event.neighbour),
                origin_field(event.origin), number_field("seqno", event.seqno.value)};
    }
};

std::string value_text(const TraceField& field) {
    return std::visit([](const auto& value) { return fmt::to_string(value); }, field.value);
}

struct Sentence {
    std::string pair;

    std::string message(std::string_view verb, const wire::Tlv& tlv, std::string_view preposition,
                        const net::Address& peer) const {
        const Fields fields = std::visit(TlvFields{}, tlv);
        std::string text = fmt::format("{} {}{}{} {} {}", verb, value_text(fields.front()),
                                       pair.empty() ? "" : " for ", pair, preposition, peer);
        for (std::size_t index = 1; index < fields.size(); ++index) {
            text += fmt::format("{} {} {}", index == 1 ? ':' : ',', fields[index].name,
                                value_text(fields[index]));
        }
        return text;
    }
    std::string operator()(const trace::Received& event) const {
        return message("received", event.tlv, "sent by", event.from);
    }
    std::string operator()(const trace::Sent& event) const {
        return message("sent", event.tlv, "to", event.to);
    }
    std::string operator()(const trace::Rejected& event) const {
        return fmt::format("dropped a packet from {}: {}", event.from, name_of(event.why));
    }
    std::string operator()(const trace::CostChanged& event) const {
        return fmt::format(
            "the cost to {} goes from {} to {}: rxcost {}, txcost {}, reach {:04x}, rtt_cost {}, {} of 64 "
            "Hellos lost",
            event.neighbour, event.before.value, event.cost.value, event.rxcost.value, event.txcost.value,
            event.reach, event.rtt_cost.value, event.lost);
    }
    std::string operator()(const trace::RouteJudged& event) const {
        return fmt::format("the route to {} via {} (metric {}, seqno {}, router-id {}) {}", pair,
                           event.neighbour, event.metric.value, event.advertised.seqno.value,
                           to_string(event.origin), wording_of(event.outcome).phrase);
    }
    std::string operator()(const trace::RouteLost& event) const {
        return fmt::format("{} has no usable route, and is {}", pair,
                           event.held ? "held unreachable" : "removed");
    }
    std::string operator()(const trace::SeqnoRequested& event) const {
        return fmt::format("a request for {} with seqno {} of {} {} {}", pair, event.seqno.value,
                           to_string(event.origin), wording_of(event.step).phrase, event.neighbour);
    }
};

}  // namespace

std::string_view TraceEvent::kind() const {
    constexpr auto names = std::to_array<std::string_view>(
        {"received", "sent", "rejected", "cost", "route", "route_lost", "seqno_request"});
    static_assert(names.size() == std::variant_size_v<trace::Detail>);
    return names.at(detail.index());
}

std::vector<TraceField> TraceEvent::fields() const { return std::visit(DetailFields{}, detail); }

std::string TraceEvent::sentence() const {
    const std::string text = std::visit(Sentence{pair ? pair->to_string() : ""}, detail);
    return interface.empty() ? text : net::printable(interface) + ": " + text;
}

}  // namespace xbabel::babel
