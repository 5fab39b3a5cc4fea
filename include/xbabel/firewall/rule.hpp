// A rule as the judge sees it. Expressions of nftables, and matches and targets of iptables, are all
// translated into the same few steps. Like the kernel's expressions, the steps pass values in registers.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

namespace xbabel::firewall {

// Registers are counted in words of four bytes. The kernel has 16, and the rest serve the steps of iptables.
inline constexpr std::uint8_t kernel_registers = 16;
inline constexpr std::uint8_t register_count = kernel_registers + 2;

// A run of bytes that starts at a register. It never reaches past the last one.
struct Operand {
    std::uint8_t first = 0;
    std::uint8_t bytes = 4;

    std::size_t words() const { return (bytes + 3U) / 4; }
};

using Constant = std::array<std::uint8_t, 16>;

// A value is fixed if it is the same for all packets that one permit covers. Otherwise it varies.
enum class Field : std::uint8_t {
    network_header,
    transport_header,
    ethertype,
    family,
    protocol,
    packet_type,
    packet_mark,
    arriving_index,
    arriving_name,
    leaving_index,
    leaving_name,
    connection_state,
    connection_state_and_nat,  // with the bits that iptables adds for SNAT and DNAT
    connection_status,
    connection_mark,
    connection_property,  // anything else that is fixed for a connection
    route_property,
    fixed,
    varying,
};

namespace step {

struct Load {
    Operand to;
    Field field = Field::varying;
    std::uint32_t offset = 0;       // within a header
    const char* subject = nullptr;  // what varies, such as "the time"
};

struct Immediate {
    Operand to;
    Constant value{};
};

// to = (from & mask) ^ flip
struct Mask {
    Operand from;
    Operand to;
    Constant mask{};
    Constant flip{};
};

// to ^= from, for one word.
struct Xor {
    Operand from;
    Operand to;
};

// Any other function of one or two operands, such as a shift or a hash.
struct Compute {
    Operand from;
    Operand other;
    Operand to;
};

// The rule goes on if the bytes lie between `low` and `high`, in the order of memcmp.
struct Compare {
    Operand from;
    Constant low{};
    Constant high{};
    bool inverted = false;
};

struct Lookup {
    Operand key;
    std::uint32_t set = 0;  // an index into Ruleset::sets
    bool inverted = false;
    bool decides = false;    // the element's verdict applies
    Operand to{.bytes = 0};  // where the element's value goes
};

// A match without side effects whose result the judge does not work out.
struct Match {
    const char* subject = nullptr;       // what it depends on, if that varies
    std::optional<std::uint16_t> ipset;  // whose counters it updates, if that has any
};

// A match that no plain packet passes.
struct Mismatch {};

struct SetMark {
    Operand from;
    bool of_connection = false;
};

// Something that must see every packet that comes this far.
struct Effect {
    enum class Kind : std::uint8_t {
        plain,
        both_directions,  // it must see the connection's other direction too
        unknown,          // it may also write registers, mark the packet or accept it
    };

    std::string cause;  // printable: "has a rate limit"
    Kind kind = Kind::plain;
};

struct Verdict {
    enum class Kind : std::uint8_t { next_step, next_rule, accept, drop, jump, go_to, back, queue };

    Kind kind = Kind::next_step;
    std::uint32_t chain = 0;  // an index into Ruleset::chains

    friend auto operator<=>(const Verdict&, const Verdict&) = default;
};

}  // namespace step

using Step =
    std::variant<step::Load, step::Immediate, step::Mask, step::Xor, step::Compute, step::Compare,
                 step::Lookup, step::Match, step::Mismatch, step::SetMark, step::Effect, step::Verdict>;

struct Rule {
    std::vector<Step> steps;
    bool uses_conntrack = false;
};

}  // namespace xbabel::firewall
