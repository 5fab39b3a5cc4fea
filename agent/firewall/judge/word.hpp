// What the judge knows about four bytes of a register or a mark, bit by bit.
#pragma once

#include <array>
#include <cstdint>

#include "xbabel/firewall/judge.hpp"

namespace xbabel::firewall {

inline constexpr std::uint32_t all_bits = ~std::uint32_t{0};

enum class Side : std::uint8_t { arriving, leaving };

// An interface as rules see it: four words of its name, then its index.
using InterfaceWords = std::array<std::uint32_t, 5>;
inline constexpr std::uint8_t index_word = 4;

// A bit is in at most one of the masks. One that is in none is fixed, but the judge does not know its value.
// Some bits are copies, in the same position, of what the packet had when it entered the rules.
struct Word {
    std::uint32_t known = 0;
    std::uint32_t value = 0;  // of the known bits; a copy is inverted where this has a 1
    std::uint32_t of_connection_mark = 0;
    std::uint32_t of_packet_mark = 0;
    std::uint32_t of_interface = 0;
    std::uint32_t varying = 0;
    Side side = Side::arriving;       // whose bits of_interface are,
    std::uint8_t interface_word = 0;  // and from which of its InterfaceWords
    const char* subject = nullptr;    // what the varying bits tell

    static Word constant(std::uint32_t value) { return {.known = all_bits, .value = value}; }

    std::uint32_t copied() const { return of_connection_mark | of_packet_mark | of_interface; }
    // The bits that the judge cannot relate to anything.
    std::uint32_t opaque() const { return ~(known | copied()); }

    // (*this & mask) ^ flip
    Word masked(std::uint32_t mask, std::uint32_t flip = 0) const {
        Word result = *this;
        result.known |= ~mask;
        result.of_connection_mark &= mask;
        result.of_packet_mark &= mask;
        result.of_interface &= mask;
        result.varying &= mask;
        result.value = ((value & mask) ^ flip) & ~result.opaque();
        return result;
    }

    // Makes the given bits opaque.
    void forget(std::uint32_t bits) {
        for (std::uint32_t* mask : {&known, &value, &of_connection_mark, &of_packet_mark, &of_interface}) {
            *mask &= ~bits;
        }
    }

    // The bits that are sure to be the same in two marks.
    std::uint32_t same_as(const Word& other) const {
        const std::uint32_t alike = (known & other.known) | (of_connection_mark & other.of_connection_mark) |
                                    (of_packet_mark & other.of_packet_mark);
        return alike & ~(value ^ other.value);
    }

    friend bool operator==(const Word&, const Word&) = default;
};

inline bool overlap(const MarkMatch& a, const MarkMatch& b) {
    return ((a.value ^ b.value) & a.mask & b.mask) == 0;
}

inline bool includes(const MarkMatch& wide, const MarkMatch& narrow) {
    return (wide.mask & ~narrow.mask) == 0 && overlap(wide, narrow);
}

// For matches that overlap.
inline MarkMatch both(const MarkMatch& a, const MarkMatch& b) { return {a.mask | b.mask, a.value | b.value}; }

// The narrowest match that includes both.
inline MarkMatch either(const MarkMatch& a, const MarkMatch& b) {
    const std::uint32_t mask = a.mask & b.mask & ~(a.value ^ b.value);
    return {mask, a.value & mask};
}

}  // namespace xbabel::firewall
