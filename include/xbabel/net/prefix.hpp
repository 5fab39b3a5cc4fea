// Prefixes, and the (destination, source) pairs that key every route.
#pragma once

#include <endian.h>

#include <algorithm>

#include "xbabel/net/address.hpp"

namespace xbabel::net {

// Always masked. In sorted order a prefix comes directly before those that it contains.
class Prefix {
public:
    constexpr Prefix() = default;  // ::/0
    Prefix(const Address& address, unsigned length)
        : address_(address.masked(length)),
          length_(static_cast<std::uint8_t>(std::min(length, address.bits()))) {}

    static Prefix any(Family family) { return {Address(family), 0}; }
    static Prefix host(const Address& address) { return {address, address.bits()}; }
    // "ADDRESS/LENGTH", or an address alone for a host. Host bits are cleared.
    static std::optional<Prefix> parse(std::string_view text);

    const Address& address() const { return address_; }
    unsigned length() const { return length_; }
    Family family() const { return address_.family(); }
    Address last_address() const;
    bool is_any() const { return length_ == 0; }
    bool is_host() const { return length_ == address_.bits(); }

    bool contains(const Address& other) const {
        return family() == other.family() && address_.common_length(other) >= length_;
    }
    bool contains(const Prefix& other) const { return length_ <= other.length_ && contains(other.address_); }

    std::string to_string() const;

    friend bool operator==(const Prefix&, const Prefix&) = default;
    // The order of their bytes. Large tables spend their time here, and the first word nearly always decides.
    friend std::strong_ordering operator<=>(const Prefix& a, const Prefix& b) {
        const std::uint64_t left = a.first_word();
        const std::uint64_t right = b.first_word();
        return left != right ? left <=> right : std::memcmp(&a, &b, sizeof(Prefix)) <=> 0;
    }

private:
    std::uint64_t first_word() const {
        std::uint64_t word = 0;
        std::memcpy(&word, this, sizeof(word));
        return be64toh(word);
    }

    Address address_;
    std::uint8_t length_ = 0;
};

// "No source" has one representation: the zero-length prefix of the destination's family (RFC 9079 §3).
class PrefixPair {
public:
    constexpr PrefixPair() = default;
    explicit PrefixPair(const Prefix& dst) : dst_(dst), src_(Prefix::any(dst.family())) {}
    // Throws std::invalid_argument for a source of the other family, unless its length is zero.
    PrefixPair(const Prefix& dst, const Prefix& src);

    const Prefix& dst() const { return dst_; }
    const Prefix& src() const { return src_; }
    Family family() const { return dst_.family(); }
    bool is_source_specific() const { return !src_.is_any(); }

    // "DST", or "DST from SRC".
    std::string to_string() const;

    friend bool operator==(const PrefixPair&, const PrefixPair&) = default;
    friend std::strong_ordering operator<=>(const PrefixPair& a, const PrefixPair& b) {
        return std::memcmp(&a, &b, sizeof(PrefixPair)) <=> 0;
    }

private:
    Prefix dst_;
    Prefix src_;
};

}  // namespace xbabel::net

template <>
struct fmt::formatter<xbabel::net::Prefix> : xbabel::net::TextFormatter {};
template <>
struct fmt::formatter<xbabel::net::PrefixPair> : xbabel::net::TextFormatter {};
