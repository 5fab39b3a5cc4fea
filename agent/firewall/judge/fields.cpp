#include "fields.hpp"

#include <net/ethernet.h>
#include <netinet/in.h>
// The C library's header must come first, or the kernel's defines the same types again.
#include <linux/if_packet.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_conntrack_common.h>

#include <algorithm>
#include <bit>
#include <cstring>

namespace xbabel::firewall {
namespace {

// Like a Word, for one byte. The default is fixed and not known.
struct HeaderByte {
    std::uint8_t known = 0;
    std::uint8_t value = 0;
    std::uint8_t varying = 0;
    const char* subject = nullptr;
};

constexpr HeaderByte known_byte(std::uint8_t value) { return {0xff, value}; }
constexpr HeaderByte varying_byte(const char* subject) { return {0, 0, 0xff, subject}; }

std::uint8_t protocol_number(const Situation& situation) { return situation.tcp ? IPPROTO_TCP : IPPROTO_UDP; }

HeaderByte ipv4_byte(std::size_t offset, const Situation& situation) {
    switch (offset) {
        case 0:
            return known_byte(0x45);
        case 1:
            return {0, 0, 0x03, "ECN"};
        case 2:
        case 3:
            return varying_byte("the packet's length");
        case 4:
        case 5:
            return varying_byte("the IP identification");
        case 6:
            return {0x3f, 0, 0xc0, "the flag Don't Fragment"};
        case 7:
            return known_byte(0);
        case 8:
            return varying_byte("the TTL");
        case 9:
            return known_byte(protocol_number(situation));
        case 10:
        case 11:
            return varying_byte("a checksum");
        default:
            return {};
    }
}

HeaderByte ipv6_byte(std::size_t offset, const Situation& situation) {
    switch (offset) {
        case 0:
            return {0xf0, 0x60};
        case 1:
            return {0, 0, 0x30, "ECN"};
        case 4:
        case 5:
            return varying_byte("the packet's length");
        case 6:
            return known_byte(protocol_number(situation));
        case 7:
            return varying_byte("the hop limit");
        default:
            return {};
    }
}

std::size_t transport_header_bytes(const Situation& situation) { return situation.tcp ? 20 : 8; }

HeaderByte transport_byte(std::size_t offset, const Situation& situation) {
    if (offset < 4) return {};
    if (offset >= transport_header_bytes(situation)) return varying_byte("the payload");
    if (!situation.tcp) return varying_byte(offset < 6 ? "the packet's length" : "a checksum");
    // ACK is set, and FIN, SYN, RST and URG are clear.
    if (offset == 13) return {0x37, 0x10, 0xc8, "the TCP flags PSH, ECE or CWR"};
    return varying_byte("a changing field of the TCP header");
}

Loaded load_header(const step::Load& load, const Situation& situation, std::span<Word> to) {
    const bool ipv4 = situation.family == net::Family::ipv4;
    const std::size_t transport = ipv4 ? 20 : 40;
    const std::size_t start = load.offset + (load.field == Field::transport_header ? transport : 0);
    const auto byte_at = [&](std::size_t index) {
        const std::size_t offset = start + index;
        if (index >= load.to.bytes) return known_byte(0);
        if (offset >= transport) return transport_byte(offset - transport, situation);
        return ipv4 ? ipv4_byte(offset, situation) : ipv6_byte(offset, situation);
    };
    for (std::size_t index = 0; index < to.size(); ++index) {
        Word word;
        for (std::size_t place = 0; place < 4; ++place) {
            const HeaderByte byte = byte_at(index * 4 + place);
            const std::size_t shift = 8 * (std::endian::native == std::endian::little ? place : 3 - place);
            word.known |= std::uint32_t{byte.known} << shift;
            word.value |= std::uint32_t{byte.value} << shift;
            word.varying |= std::uint32_t{byte.varying} << shift;
            if (word.subject == nullptr) word.subject = byte.subject;
        }
        to[index] = word;
    }
    const bool in_headers = start + load.to.bytes <= transport + transport_header_bytes(situation);
    return in_headers ? Loaded::always : Loaded::if_long_enough;
}

// A number of one or two bytes takes the first bytes of its register.
template <typename Number>
Word short_constant(Number number) {
    std::uint32_t value = 0;
    std::memcpy(&value, &number, sizeof(number));
    return Word::constant(value);
}

Word interface_word(Side side, std::size_t index, const Situation& situation) {
    if (side == Side::leaving && !situation.routed) return Word::constant(0);
    return {.of_interface = all_bits, .side = side, .interface_word = static_cast<std::uint8_t>(index)};
}

Word field_word(const step::Load& load, std::size_t index, const Situation& situation,
                const Packets& packets) {
    const bool ipv4 = situation.family == net::Family::ipv4;
    constexpr std::uint32_t established = NF_CT_STATE_BIT(IP_CT_ESTABLISHED);
    // These are the bits that iptables has for SNAT and DNAT.
    constexpr std::uint32_t nat_states = (1 << (IP_CT_NUMBER + 1)) | (1 << (IP_CT_NUMBER + 2));
    constexpr std::uint32_t assured = IPS_SEEN_REPLY | IPS_ASSURED | IPS_CONFIRMED;
    switch (load.field) {
        case Field::ethertype:
            return short_constant(htons(ipv4 ? ETH_P_IP : ETH_P_IPV6));
        case Field::family:
            return short_constant<std::uint8_t>(ipv4 ? NFPROTO_IPV4 : NFPROTO_IPV6);
        case Field::protocol:
            return short_constant(protocol_number(situation));
        case Field::packet_type:
            return short_constant<std::uint8_t>(PACKET_HOST);
        case Field::packet_mark:
            return packets.packet_mark;
        case Field::connection_mark:
            return packets.connection_mark;
        case Field::arriving_index:
            return interface_word(Side::arriving, index_word, situation);
        case Field::leaving_index:
            return interface_word(Side::leaving, index_word, situation);
        case Field::arriving_name:
            return interface_word(Side::arriving, index, situation);
        case Field::leaving_name:
            return interface_word(Side::leaving, index, situation);
        case Field::connection_state_and_nat:
            if (situation.tracked) return {.known = ~nat_states, .value = established};
            [[fallthrough]];
        case Field::connection_state:
            return Word::constant(situation.tracked ? established : NF_CT_STATE_INVALID_BIT);
        case Field::connection_status:
            return {.known = assured, .value = assured};
        case Field::varying:
            return {.varying = all_bits, .subject = load.subject};
        default:
            return {};
    }
}

}  // namespace

Loaded load_field(const step::Load& load, const Situation& situation, const Packets& packets,
                  std::span<Word> to) {
    if (load.field == Field::network_header || load.field == Field::transport_header) {
        return load_header(load, situation, to);
    }
    const bool needs_connection = load.field == Field::connection_status ||
                                  load.field == Field::connection_mark ||
                                  load.field == Field::connection_property;
    if (needs_connection && !situation.tracked) return Loaded::never;
    for (std::size_t index = 0; index < to.size(); ++index)
        to[index] = field_word(load, index, situation, packets);
    return Loaded::always;
}

}  // namespace xbabel::firewall
