#include "sending/outbox.hpp"

#include <utility>

#include "wire/parser.hpp"

namespace xbabel::babel {
namespace {

// An update fits in this, with its router-id, its next hop and an Acknowledgment Request.
constexpr std::size_t longest_tlvs = 128;

}  // namespace

void count_tlvs(wire::Bytes tlvs, std::span<std::uint64_t> counts) {
    constexpr std::size_t unknown = 11;
    static_assert(tlv_names[unknown] == "unknown");
    wire::for_each_tlv(tlvs, [&](std::uint8_t type, wire::Bytes /*body*/) {
        ++counts[type < tlv_names.size() && !tlv_names.at(type).empty() ? type : unknown];
    });
}

// RFC 8966 §4.
wire::Builder Outbox::new_packet(const Interface& interface) const {
    constexpr std::size_t ipv6_and_udp = 48;
    const std::size_t size = std::clamp<std::size_t>(interface.link().mtu, 512 + ipv6_and_udp, 0xffff);
    const std::size_t overhead = ipv6_and_udp + wire::header_size + interface.authenticator.overhead();
    return {std::max(size, overhead + longest_tlvs) - overhead, interface.link().link_local};
}

bool Outbox::uses_unicast(const Interface& interface) {
    return interface.settings().unicast || !interface.settings().peers.empty() ||
           std::ranges::any_of(interface.neighbours, [](const auto& item) {
               return item.second->sends_hellos() && !item.second->hears_multicast;
           });
}

void Outbox::add_for_all(Interface& interface, const wire::Tlv& tlv, bool with_receipt) {
    OpenPackets& packets = interface.packets;
    if (packets.for_all_ && (!with_receipt || packets.asks_for_receipt_) && packets.for_all_->add(tlv))
        return;
    if (packets.for_all_ && with_receipt && packets.for_all_->room() >= longest_tlvs) {
        ask_for_receipt(interface, false);
    } else {
        flush_for_all(interface);
        const bool ends_window =
            interface.pacer.would_fill(packets.for_all_.emplace(new_packet(interface)).room());
        if (with_receipt || ends_window) ask_for_receipt(interface, ends_window);
    }
    if (packets.for_all_) packets.for_all_->add(tlv);
}

// The request travels in the packet that it vouches for. babeld delays its answer by most of the interval, so
// that is the shortest there is.
void Outbox::ask_for_receipt(Interface& interface, bool ends_window) {
    OpenPackets& packets = interface.packets;
    packets.asks_for_receipt_ = true;
    // A neighbour that is only presumed has the previous run's routes, so its answer counts too.
    std::set<net::Address> expected = interface.listeners();
    for (const auto& [address, neighbour] : interface.neighbours) {
        if (neighbour->presumed_rxcost) expected.insert(address);
    }
    if (!packets.for_all_ || expected.empty()) return;
    const std::uint16_t opaque = context_.new_opaque();
    packets.for_all_->add(wire::AckRequest{opaque, Interval(1)});
    interface.receipts.expect(opaque, std::move(expected), ends_window, context_.now());
}

void Outbox::add_for(Interface& interface, const net::Address& neighbour, const wire::Tlv& tlv) {
    wire::Builder& packet =
        interface.packets.for_one_.try_emplace(neighbour, new_packet(interface)).first->second;
    if (packet.add(tlv)) return;
    interface.pacer.charge(packet.body().size(), context_.now());
    send(interface, neighbour, packet.body());
    packet = new_packet(interface);
    packet.add(tlv);
}

void Outbox::flush(Interface& interface) {
    flush_for_all(interface);
    for (const auto& [neighbour, packet] : interface.packets.for_one_)
        send(interface, neighbour, packet.body());
    interface.packets.for_one_.clear();
}

void Outbox::flush_for_all(Interface& interface) {
    if (!interface.packets.for_all_) return;
    const wire::Bytes body = interface.packets.for_all_->body();
    interface.pacer.charge(body.size(), context_.now());
    if (uses_unicast(interface)) {
        for (const auto& [address, neighbour] : interface.neighbours) send(interface, address, body);
    } else {
        send(interface, context_.settings().multicast_group, body);
    }
    interface.packets.for_all_.reset();
    interface.packets.asks_for_receipt_ = false;
}

void Outbox::send(Interface& interface, const net::Address& destination, wire::Bytes body) {
    const net::Address& source = interface.link().link_local;
    wire::Buffer bytes = interface.authenticator.seal(body, {source, destination, context_.settings().port});
    Statistics& statistics = context_.reporter.statistics();
    ++statistics.packets_sent;
    statistics.bytes_sent += bytes.size();
    count_tlvs(wire::Bytes(bytes).subspan(wire::header_size), statistics.tlvs_sent);
    if (context_.reporter.is_tracing()) trace_sent(interface, destination, body);
    packets_.push_back({interface.link().ifindex, source, destination, std::move(bytes)});
}

// Decoding the body shows what really leaves, and costs the senders nothing while tracing is off.
void Outbox::trace_sent(const Interface& interface, const net::Address& destination, wire::Bytes body) const {
    const auto parsed = wire::parse_body(body, interface.link().link_local);
    if (!parsed) return;
    for (const wire::Tlv& tlv : parsed->tlvs)
        context_.reporter.trace({interface.link().name, wire::pair_of(tlv), trace::Sent{destination, tlv}});
}

void Outbox::discard(std::uint32_t ifindex) {
    std::erase_if(packets_, [&](const Packet& packet) { return packet.ifindex == ifindex; });
}

std::vector<Packet> Outbox::take() { return std::exchange(packets_, {}); }

}  // namespace xbabel::babel
