#include "receiver.hpp"

#include "wire/parser.hpp"

namespace xbabel::babel {
namespace {

// Empty for what needs no line in the log.
std::string_view explain(Rejection why) {
    switch (why) {
        case Rejection::bad_source:
            return "it is not from a link-local address and the Babel port";
        case Rejection::bad_header:
            return "it is not a whole packet of Babel version 2";
        case Rejection::malformed:
            return "a TLV runs past its end";
        case Rejection::no_mac:
            return "it has no MAC; give that router a key, or set accept_unauthenticated";
        case Rejection::bad_mac:
            return "its MAC matches no key; check that both routers have the same key and algorithm";
        case Rejection::no_counter:
            return "it has a MAC but no packet counter";
        case Rejection::replay:
            return "its packet counter has been seen before";
        default:
            return {};
    }
}

// RFC 8966 §4.
bool has_valid_source(const Datagram& datagram, const Settings& settings) {
    return datagram.source.family() == net::Family::ipv6 && datagram.source.is_link_local() &&
           datagram.source_port == settings.port;
}

// The first packet of a router that has just started without routes: it retracts everything, and asks for
// everything.
bool starts_afresh(const std::vector<wire::Tlv>& tlvs) {
    return std::ranges::count(tlvs, wire::Tlv(wire::WildcardRetraction{})) != 0 &&
           std::ranges::count(tlvs, wire::Tlv(wire::RouteRequest{})) != 0;
}

}  // namespace

void Receiver::receive(const Datagram& datagram) {
    Statistics& statistics = context_.reporter.statistics();
    const auto found = interfaces_.find(datagram.ifindex);
    const bool known = found != interfaces_.end();
    if (known && datagram.source == found->second.link().link_local) return;
    ++statistics.packets_received;
    statistics.bytes_received += datagram.bytes.size();
    const auto rejection = known ? accept(found->second, datagram) : Rejection::unknown_interface;
    if (!rejection) return;
    ++statistics.rejected.at(static_cast<std::size_t>(*rejection));
    if (context_.reporter.is_tracing()) {
        context_.reporter.trace({known ? found->second.link().name : "", std::nullopt,
                                 trace::Rejected{datagram.source, *rejection}});
    }
    if (known) report(found->second, datagram.source, *rejection);
}

const Interface* Receiver::answer_challenges(const Datagram& datagram) {
    const auto found = interfaces_.find(datagram.ifindex);
    const auto frame = wire::split_packet(datagram.bytes);
    if (found == interfaces_.end() || !frame || !has_valid_source(datagram, context_.settings()) ||
        datagram.source == found->second.link().link_local)
        return nullptr;
    const std::uint64_t sent = context_.reporter.statistics().packets_sent;
    authenticate(found->second, datagram, *frame);
    return context_.reporter.statistics().packets_sent != sent ? &found->second : nullptr;
}

std::optional<Rejection> Receiver::accept(Interface& interface, const Datagram& datagram) {
    if (!has_valid_source(datagram, context_.settings())) return Rejection::bad_source;
    const auto frame = wire::split_packet(datagram.bytes);
    if (!frame) return Rejection::bad_header;
    if (const auto rejection = authenticate(interface, datagram, *frame)) return rejection;
    const auto body = wire::parse_body(frame->body, datagram.source);
    if (!body) return Rejection::malformed;
    Neighbour* neighbour = neighbours_.find_or_add(interface, datagram.source, starts_afresh(body->tlvs));
    if (neighbour == nullptr) return Rejection::neighbour_limit;

    count_tlvs(datagram.bytes.subspan(wire::header_size), context_.reporter.statistics().tlvs_received);
    context_.reporter.statistics().tlvs_ignored += body->ignored;
    if (context_.reporter.is_tracing()) {
        for (const wire::Tlv& tlv : body->tlvs)
            context_.reporter.trace(
                {interface.link().name, wire::pair_of(tlv), trace::Received{datagram.source, tlv}});
    }
    measure_link(*neighbour, body->tlvs, datagram.destination.is_multicast());
    for (const wire::Tlv& tlv : body->tlvs) dispatch(*neighbour, tlv);
    return std::nullopt;
}

// The permissive mode takes part in challenges, so that leaving it later costs no packet (RFC 8967 §5).
std::optional<Rejection> Receiver::authenticate(Interface& interface, const Datagram& datagram,
                                                const wire::Frame& frame) {
    if (!interface.authenticator.is_enabled()) return std::nullopt;
    const auth::AuthResult verdict = interface.authenticator.check(
        frame, {datagram.source, datagram.destination, context_.settings().port},
        context_.settings().limits.neighbours, context_.now());
    if (!verdict.response.empty()) outbox_.send(interface, datagram.source, verdict.response);
    if (verdict.rejection == Rejection::neighbour_limit) context_.refuse(Limit::neighbours);
    if (!verdict.rejection || !interface.settings().accept_unauthenticated) return verdict.rejection;
    ++context_.reporter.statistics().accepted_unauthenticated;
    return std::nullopt;
}

void Receiver::report(Interface& interface, const net::Address& source, Rejection why) {
    const std::string_view explanation = explain(why);
    std::erase_if(last_reports_, [&](const auto& item) { return item.second + 10s <= context_.now(); });
    if (explanation.empty() || !last_reports_.emplace(interface.link().ifindex, context_.now()).second)
        return;
    context_.reporter.log(Event::Kind::packet_rejected, interface.link().name,
                          fmt::format("dropped a packet from {}: {}", source, explanation));
}

// Hellos and IHUs are taken together, so that the cost changes once, before the packet's updates use it.
void Receiver::measure_link(Neighbour& neighbour, std::span<const wire::Tlv> tlvs, bool by_multicast) {
    const Interface& interface = *neighbour.interface;
    std::optional<std::uint32_t> timestamp;
    std::optional<wire::Echo> echo;
    for (const wire::Tlv& tlv : tlvs) {
        if (const auto* hello = std::get_if<wire::Hello>(&tlv)) {
            neighbours_.on_hello(neighbour, *hello, by_multicast);
            timestamp = hello->timestamp;
        } else if (const auto* ihu = std::get_if<wire::Ihu>(&tlv)) {
            if (ihu->address && ihu->address != interface.link().link_local) continue;
            neighbours_.on_ihu(neighbour, *ihu);
            echo = ihu->echo;
        }
    }
    if (timestamp && interface.settings().timestamps) {
        neighbour.round_trip.observe(*timestamp, echo, interface.settings().rtt_decay, context_.now());
    }
    neighbours_.update_cost(neighbour);
}

void Receiver::dispatch(Neighbour& neighbour, const wire::Tlv& tlv) {
    Interface& interface = *neighbour.interface;
    if (const auto* update = std::get_if<wire::Update>(&tlv)) {
        acquisition_.on_update(neighbour, *update);
    } else if (std::holds_alternative<wire::WildcardRetraction>(tlv)) {
        neighbour.void_routes();
        if (neighbour.routes != 0) scanner_.scan_now();
    } else if (const auto* route_request = std::get_if<wire::RouteRequest>(&tlv)) {
        on_route_request(neighbour, *route_request);
    } else if (const auto* seqno_request = std::get_if<wire::SeqnoRequest>(&tlv)) {
        acquisition_.on_seqno_request(neighbour, *seqno_request);
    } else if (const auto* ack_request = std::get_if<wire::AckRequest>(&tlv)) {
        outbox_.add_for(interface, neighbour.key.address, wire::Ack{ack_request->opaque});
    } else if (const auto* ack = std::get_if<wire::Ack>(&tlv)) {
        neighbours_.on_ack(neighbour, ack->opaque);
        interface.receipts.acknowledge(neighbour.key.address, ack->opaque);
        interface.pacer.acknowledge(neighbour.key.address, ack->opaque, context_.now());
        shutdown_.on_ack(neighbour, ack->opaque);
    }
}

void Receiver::on_route_request(Neighbour& neighbour, const wire::RouteRequest& request) {
    if (request.pair) {
        updates_.reply(*neighbour.interface, *request.pair);
        return;
    }
    HelloSender::answer_wildcard_request(neighbour);
}

}  // namespace xbabel::babel
