// A prefix as an integer, which is how the tables order it and the index walks it.
#pragma once

#include <absl/numeric/int128.h>
#include <endian.h>

#include "xbabel/net/prefix.hpp"

namespace xbabel::dataplane {

struct Bits {
    absl::uint128 value;  // aligned to the left
    unsigned length = 0;

    static Bits of(const net::Prefix& prefix) {
        std::array<std::uint64_t, 2> words{};
        const auto bytes = prefix.address().bytes();
        std::memcpy(words.data(), bytes.data(), bytes.size());
        return {absl::MakeUint128(be64toh(words[0]), be64toh(words[1])), prefix.length()};
    }

    net::Prefix prefix(net::Family family) const {
        const std::array words = {htobe64(absl::Uint128High64(value)), htobe64(absl::Uint128Low64(value))};
        const std::size_t size = family == net::Family::ipv4 ? 4 : 16;
        return {net::Address(family, {reinterpret_cast<const std::uint8_t*>(words.data()), size}), length};
    }

    // `width` bits, 1 to 64 of them, after the first `depth`.
    std::uint64_t slice(unsigned depth, unsigned width) const {
        return absl::Uint128High64(value << static_cast<int>(depth)) >> (64 - width);
    }
    // With `width` more bits.
    Bits extended(unsigned width, std::uint64_t bits) const {
        return {value | absl::uint128(bits) << static_cast<int>(128 - length - width), length + width};
    }
    bool contains(const Bits& other) const {
        return other.length >= length && other.shortened(length).value == value;
    }
    // No prefix within this one sorts after it.
    Bits last() const { return {value | ~Bits{absl::Uint128Max()}.shortened(length).value, 128}; }
    Bits shortened(unsigned to) const {
        return {to == 128 ? value : value & ~(absl::Uint128Max() >> static_cast<int>(to)), to};
    }
};

}  // namespace xbabel::dataplane
