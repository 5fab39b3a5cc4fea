#include "xbabel/net/address.hpp"

#include <arpa/inet.h>
#include <endian.h>

#include <algorithm>
#include <bit>

namespace xbabel::net {
namespace {

std::uint64_t word_at(const std::array<std::uint8_t, 16>& bytes, std::size_t offset) {
    std::uint64_t word = 0;
    std::memcpy(&word, &bytes[offset], sizeof(word));
    return be64toh(word);
}

int socket_family(Family family) { return family == Family::ipv4 ? AF_INET : AF_INET6; }

}  // namespace

Address::Address(Family family, std::span<const std::uint8_t> bytes) : family_(family) {
    std::copy_n(bytes.begin(), std::min<std::size_t>(bytes.size(), bits() / 8), bytes_.begin());
}

std::optional<Address> Address::parse(std::string_view text) {
    if (text.find('\0') != std::string_view::npos) return std::nullopt;
    Address address(text.find(':') == std::string_view::npos ? Family::ipv4 : Family::ipv6);
    if (inet_pton(socket_family(address.family_), std::string(text).c_str(), address.bytes_.data()) != 1) {
        return std::nullopt;
    }
    return address;
}

Address Address::masked(unsigned length) const {
    Address result = *this;
    if (length >= 128) return result;
    result.bytes_[length / 8] &= static_cast<std::uint8_t>(0xff00U >> (length % 8));
    std::fill(result.bytes_.begin() + length / 8 + 1, result.bytes_.end(), 0);
    return result;
}

unsigned Address::common_length(const Address& other) const {
    const std::uint64_t high = word_at(bytes_, 0) ^ word_at(other.bytes_, 0);
    if (high != 0) return std::countl_zero(high);
    return 64 + std::countl_zero(word_at(bytes_, 8) ^ word_at(other.bytes_, 8));
}

bool Address::is_link_local() const {
    if (family_ == Family::ipv4) return bytes_[0] == 169 && bytes_[1] == 254;
    return bytes_[0] == 0xfe && (bytes_[1] & 0xc0) == 0x80;
}

bool Address::is_multicast() const {
    return family_ == Family::ipv4 ? (bytes_[0] & 0xf0) == 0xe0 : bytes_[0] == 0xff;
}

bool Address::is_loopback() const {
    return family_ == Family::ipv4 ? bytes_[0] == 127 : word_at(bytes_, 0) == 0 && word_at(bytes_, 8) == 1;
}

std::string Address::to_string() const {
    std::array<char, INET6_ADDRSTRLEN> text{};
    inet_ntop(socket_family(family_), bytes_.data(), text.data(), text.size());
    return text.data();
}

}  // namespace xbabel::net
