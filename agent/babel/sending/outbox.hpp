// Gathers TLVs into packets that fill the MTU, and seals them.
#pragma once

#include "context.hpp"
#include "links/interface.hpp"

namespace xbabel::babel {

// Counts the TLVs of a body or a trailer by type.
void count_tlvs(wire::Bytes tlvs, std::span<std::uint64_t> counts);

class Outbox {
public:
    explicit Outbox(Context& context) : context_(context) {}

    wire::Builder new_packet(const Interface& interface) const;
    // Whether what is meant for all goes to each neighbour's address instead of the group.
    static bool uses_unicast(const Interface& interface);

    // These two wait for flush(), or for their packet to fill.
    void add_for_all(Interface& interface, const wire::Tlv& tlv, bool with_receipt = false);
    void add_for(Interface& interface, const net::Address& neighbour, const wire::Tlv& tlv);
    void flush(Interface& interface);
    // At once, and outside flow control.
    void send(Interface& interface, const net::Address& destination, wire::Bytes body);

    // Forgets the packets of an interface that has gone.
    void discard(std::uint32_t ifindex);
    std::vector<Packet> take();

private:
    void ask_for_receipt(Interface& interface, bool ends_window);
    void flush_for_all(Interface& interface);
    void trace_sent(const Interface& interface, const net::Address& destination, wire::Bytes body) const;

    Context& context_;
    std::vector<Packet> packets_;
};

}  // namespace xbabel::babel
