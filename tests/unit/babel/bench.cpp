#include "bench.hpp"

namespace xbabel::babel {

wire::Buffer hex(std::string_view digits) {
    std::string packed(digits);
    std::erase(packed, ' ');
    REQUIRE(packed.size() % 2 == 0);
    wire::Buffer bytes;
    for (std::size_t at = 0; at < packed.size(); at += 2)
        wire::put8(bytes, std::stoul(packed.substr(at, 2), nullptr, 16));
    return bytes;
}

net::Address neighbour(unsigned number) { return ip(fmt::format("fe80::{:x}", number)); }

SystemLink link_to(unsigned number) { return {number, fmt::format("eth{}", number), 1500, self}; }

wire::Buffer body_of(const std::vector<wire::Tlv>& tlvs, const net::Address& sender) {
    wire::Builder builder(1400, sender);
    for (const wire::Tlv& tlv : tlvs) REQUIRE(builder.add(tlv));
    return {builder.body().begin(), builder.body().end()};
}

std::vector<wire::Tlv> decode(wire::Bytes body, const net::Address& sender) {
    return wire::parse_body(body, sender).value_or(wire::ParsedBody{}).tlvs;
}

Bench::Bench(unsigned neighbours, const InterfaceSettings& interface, Settings settings)
    : Bench(Startup{std::move(settings), SavedState{own_id, 100}}, neighbours, interface) {
    for (unsigned number = 1; number <= neighbours; ++number) meet(number);
    run(500ms);
    packets.clear();
}

Bench::Bench(Startup startup, unsigned interfaces, const InterfaceSettings& interface)
    : router(std::move(startup), now), acknowledges_resets(interface.keys.empty()) {
    for (unsigned number = 1; number <= interfaces; ++number)
        router.set_interface(link_to(number), interface, now);
}

void Bench::meet(unsigned number, std::uint16_t txcost) {
    hear(number, {wire::Hello{false, {1}, Interval(60'000)}, wire::Ihu{self, {txcost}, Interval(60'000)}});
}

void Bench::hear(unsigned number, const std::vector<wire::Tlv>& tlvs) {
    hear_body(number, body_of(tlvs, neighbour(number)));
}

void Bench::hear_body(unsigned number, wire::Bytes body) {
    deliver({number, neighbour(number), 6696, group, wire::make_packet(body)});
}

void Bench::deliver(const Datagram& datagram) {
    router.receive(datagram, now);
    run(10ms);
}

void Bench::announce(unsigned number, const net::PrefixPair& pair, std::uint16_t seqno, std::uint16_t metric,
                     const RouterId& origin) {
    hear(number, {wire::Update{pair, origin, {{seqno}, {metric}}, 16s, neighbour(number)}});
}

void Bench::run(Duration duration) {
    const Time end = now + duration;
    for (; now <= end; now = std::max(now + 1us, router.next_deadline())) {
        router.advance(now);
        for (const RouteChange& change : router.take_route_changes(SIZE_MAX)) installed[change.pair] = change;
        for (Packet& packet : router.take_packets()) {
            answer(packet);
            packets.push_back(std::move(packet));
        }
    }
    now = end;
}

void Bench::answer(const Packet& packet) {
    const auto tlvs = decode(wire::split_packet(packet.bytes).value_or(wire::Frame{}).body, self);
    const bool is_reset = !tlvs.empty() && std::holds_alternative<wire::WildcardRetraction>(tlvs[0]);
    const net::Address sender = packet.destination == group ? neighbour(packet.ifindex) : packet.destination;
    for (const wire::Tlv& tlv : tlvs) {
        const auto* request = std::get_if<wire::AckRequest>(&tlv);
        if (request == nullptr || !(is_reset ? acknowledges_resets : acknowledges)) continue;
        const wire::Buffer ack = wire::make_packet(body_of({wire::Ack{request->opaque}}, sender));
        router.receive({packet.ifindex, sender, 6696, self, ack}, now);
    }
}

std::vector<wire::Tlv> Bench::all_sent(unsigned number,
                                       const std::optional<net::Address>& destination) const {
    std::vector<wire::Tlv> tlvs;
    for (const Packet& packet : packets) {
        if (packet.ifindex != number || (destination && packet.destination != destination)) continue;
        const wire::Frame frame = wire::split_packet(packet.bytes).value_or(wire::Frame{});
        std::ranges::copy(decode(frame.body, self), std::back_inserter(tlvs));
    }
    return tlvs;
}

std::vector<int> Bench::metrics_sent(unsigned number, const net::PrefixPair& pair) const {
    std::vector<int> metrics;
    for (const wire::Update& update : sent<wire::Update>(number)) {
        if (update.pair == pair) metrics.push_back(update.distance.metric.value);
    }
    return metrics;
}

int Bench::exit_of(const net::PrefixPair& pair) const {
    const auto found = installed.find(pair);
    if (found == installed.end() || found->second.kind == Kind::gone) return absent;
    return found->second.kind == Kind::unreachable ? held : static_cast<int>(found->second.ifindex);
}

NeighbourView Bench::neighbour_view(unsigned number) const {
    const auto views = router.neighbours();
    const auto found = std::ranges::find(views, NeighbourKey{number, neighbour(number)}, &NeighbourView::key);
    return found == views.end() ? NeighbourView{} : *found;
}

std::uint64_t Bench::rejected(Rejection why) const {
    return router.statistics().rejected.at(static_cast<std::size_t>(why));
}

std::uint64_t Bench::refused(Limit limit) const {
    return router.statistics().refused.at(static_cast<std::size_t>(limit));
}

}  // namespace xbabel::babel
