#include "xbabel/speaker/own_addresses.hpp"

#include <algorithm>

namespace xbabel::speaker {
namespace {

// How likely a link-local address is to be this router's alone, the likeliest first.
enum class Making : std::uint8_t { from_mac, random, by_hand, virtual_router };

Making making_of(const net::Address& address, const kernel::Link& link) {
    const auto identifier = address.bytes().subspan(8);
    const auto starts_with = [&](std::initializer_list<int> bytes) {
        return std::equal(bytes.begin(), bytes.end(), identifier.begin());
    };
    if (const auto& mac = link.mac; mac && starts_with({(*mac)[0] ^ 2, (*mac)[1], (*mac)[2], 0xff, 0xfe,
                                                        (*mac)[3], (*mac)[4], (*mac)[5]}))
        return Making::from_mac;
    // From the MAC address of a VRRP group, 00:00:5e:00:02:xx.
    if (starts_with({2, 0, 0x5e, 0xff, 0xfe, 0})) return Making::virtual_router;
    return starts_with({0, 0, 0, 0}) ? Making::by_hand : Making::random;
}

bool has_address(const kernel::Link& link, const net::Address& address) {
    return std::ranges::any_of(link.addresses, [&](const kernel::LinkAddress& each) {
        return each.address == address && !each.tentative;
    });
}

// The type of the first TLV follows the packet's header of four bytes.
bool starts_with_hello(std::span<const std::uint8_t> packet) { return packet.size() > 4 && packet[4] == 4; }

std::size_t hash_of(std::span<const std::uint8_t> packet) {
    return std::hash<std::string_view>()({reinterpret_cast<const char*>(packet.data()), packet.size()});
}

}  // namespace

std::optional<net::Address> choose_link_local(const kernel::Link& link, const config::InterfaceEntry& entry) {
    if (entry.link_local) return has_address(link, *entry.link_local) ? entry.link_local : std::nullopt;
    std::optional<std::tuple<bool, Making, net::Address>> best;
    for (const kernel::LinkAddress& each : link.addresses) {
        const net::Address& address = each.address;
        if (address.family() != net::Family::ipv6 || !address.is_link_local() || each.tentative) continue;
        const Making making = making_of(address, link);
        // Where routers list each other as peers, they do so by the addresses that the operator gave them.
        const bool may_be_listed = making == Making::by_hand && !entry.babel.peers.empty();
        const std::tuple rank(!may_be_listed, making, address);
        if (!best || rank < *best) best = rank;
    }
    return best ? std::optional(std::get<net::Address>(*best)) : std::nullopt;
}

std::optional<net::Address> choose_ipv4(const kernel::Link& link, const config::InterfaceEntry& entry) {
    if (entry.ipv4) return has_address(link, *entry.ipv4) ? entry.ipv4 : std::nullopt;
    return link.ipv4();
}

void OwnHellos::note_sent(const babel::Packet& packet) {
    if (starts_with_hello(packet.bytes)) hashes_.at(count_++ % hashes_.size()) = hash_of(packet.bytes);
}

bool OwnHellos::shows_clash(const babel::Datagram& datagram, const kernel::Link& link) const {
    return starts_with_hello(datagram.bytes) && has_address(link, datagram.source) &&
           std::ranges::count(hashes_, hash_of(datagram.bytes)) == 0;
}

}  // namespace xbabel::speaker
