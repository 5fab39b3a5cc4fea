// IPv4 and IPv6 addresses as one small value type.
#pragma once

#include <fmt/format.h>

#include <array>
#include <compare>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace xbabel::net {

enum class Family : std::uint8_t { ipv4, ipv6 };

constexpr unsigned address_bits(Family family) { return family == Family::ipv4 ? 32 : 128; }
constexpr std::string_view name_of(Family family) { return family == Family::ipv4 ? "ipv4" : "ipv6"; }

inline constexpr std::array families = {Family::ipv4, Family::ipv6};

template <typename T>
struct ByFamily {
    T ipv4{};
    T ipv6{};

    T& operator[](Family family) { return family == Family::ipv4 ? ipv4 : ipv6; }
    const T& operator[](Family family) const { return family == Family::ipv4 ? ipv4 : ipv6; }

    friend bool operator==(const ByFamily&, const ByFamily&) = default;
};

using MacAddress = std::array<std::uint8_t, 6>;

class Address {
public:
    constexpr Address() = default;  // ::
    constexpr explicit Address(Family family) : family_(family) {}
    // Missing bytes are zero, and bytes past the family's size are left out.
    Address(Family family, std::span<const std::uint8_t> bytes);

    static std::optional<Address> parse(std::string_view text);

    Family family() const { return family_; }
    unsigned bits() const { return address_bits(family_); }
    // 4 or 16 bytes, in network order.
    std::span<const std::uint8_t> bytes() const { return {bytes_.data(), bits() / 8}; }
    // Bit 0 is the most significant.
    bool bit(unsigned index) const { return ((bytes_[index / 8] >> (7 - index % 8)) & 1) != 0; }

    // The first `length` bits, then zeros.
    Address masked(unsigned length) const;
    // How many leading bits equal those of `other`, at most 128.
    unsigned common_length(const Address& other) const;

    bool is_unspecified() const { return *this == Address(family_); }
    bool is_link_local() const;
    bool is_multicast() const;
    bool is_loopback() const;

    std::string to_string() const;

    friend bool operator==(const Address& a, const Address& b) {
        return std::memcmp(&a, &b, sizeof(Address)) == 0;
    }
    // IPv4 first, then by value.
    friend std::strong_ordering operator<=>(const Address& a, const Address& b) {
        return std::memcmp(&a, &b, sizeof(Address)) <=> 0;
    }

private:
    Family family_ = Family::ipv6;
    std::array<std::uint8_t, 16> bytes_{};
};

// The value types of this module have no padding, so their bytes are their identity.
template <typename T>
concept Printable = std::has_unique_object_representations_v<T> && requires(const T& value) {
    value.to_string();
};

template <Printable T>
std::string_view identity_of(const T& value) {
    return {reinterpret_cast<const char*>(&value), sizeof(T)};
}

template <typename State, Printable T>
State AbslHashValue(State state, const T& value) {
    return State::combine_contiguous(std::move(state), identity_of(value).data(), sizeof(T));
}

struct TextFormatter : fmt::formatter<fmt::string_view> {
    template <typename T>
    auto format(const T& value, fmt::format_context& context) const {
        return fmt::formatter<fmt::string_view>::format(value.to_string(), context);
    }
};

}  // namespace xbabel::net

template <>
struct fmt::formatter<xbabel::net::Address> : xbabel::net::TextFormatter {};
