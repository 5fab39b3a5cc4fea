#include "condition.hpp"

#include <algorithm>
#include <cstring>

namespace xbabel::firewall {
namespace {

std::size_t bytes_within(std::size_t bytes, std::size_t word) {
    return std::min<std::size_t>(4, bytes - word * 4);
}

// The bits of a run's word that lie within its first `bytes` bytes.
std::uint32_t bits_within(std::size_t bytes, std::size_t word) {
    if (bytes >= word * 4 + 4) return all_bits;
    std::uint32_t bits = 0;
    std::memset(&bits, 0xff, bytes_within(bytes, word));
    return bits;
}

}  // namespace

void Condition::require(std::span<const Word> words, std::size_t bytes, const void* low, const void* high) {
    if (!possible_) return;
    budget_.spend(8 + 2 * words.size());
    if (std::memcmp(low, high, bytes) == 0) {
        require_equal(words, bytes, static_cast<const std::uint8_t*>(low));
    } else {
        require_between(words, bytes, low, high);
    }
}

template <typename Passes>
void Condition::keep_interfaces(Side side, Passes passes) {
    budget_.spend(interfaces_.size() / 2);
    InterfaceSet& set = passing_.on(side);
    InterfaceSet kept;
    for (std::size_t position = 0; position < interfaces_.size(); ++position) {
        if (set[position] && passes(interfaces_[position])) kept[position] = true;
    }
    set = kept;
    possible_ = possible_ && set.any();
}

void Condition::require_mark(MarkMatch& match, std::uint32_t mask, std::uint32_t value) {
    const MarkMatch wanted{mask, value & mask};
    possible_ = possible_ && overlap(match, wanted);
    match = both(match, wanted);
}

void Condition::require_equal(std::span<const Word> words, std::size_t bytes, const std::uint8_t* value) {
    std::array<std::array<MarkMatch, std::tuple_size_v<InterfaceWords>>, 2> sides{};
    for (std::size_t index = 0; index < words.size() && possible_; ++index) {
        const Word& word = words[index];
        const std::uint32_t bits = bits_within(bytes, index);
        std::uint32_t wanted = 0;
        std::memcpy(&wanted, value + index * 4, bytes_within(bytes, index));
        wanted ^= word.value;
        possible_ = (wanted & word.known & bits) == 0;
        require_mark(passing_.connection_mark, word.of_connection_mark & bits, wanted);
        require_mark(passing_.packet_mark, word.of_packet_mark & bits, wanted);
        require_mark(sides[static_cast<std::size_t>(word.side)][word.interface_word],
                     word.of_interface & bits, wanted);
        if ((word.opaque() & bits) != 0) exact_ = false;
        if ((word.varying & bits) != 0) subject_ = word.subject;
    }
    for (const Side side : {Side::arriving, Side::leaving}) {
        const auto& wanted = sides[static_cast<std::size_t>(side)];
        if (!possible_ || std::ranges::all_of(wanted, [](const MarkMatch& each) { return each.mask == 0; })) {
            continue;
        }
        keep_interfaces(side, [&](const InterfaceWords& interface) {
            for (std::size_t index = 0; index < wanted.size(); ++index) {
                if ((interface[index] & wanted[index].mask) != wanted[index].value) return false;
            }
            return true;
        });
    }
}

// Compares the least and the greatest value that the words can have with the bounds.
void Condition::require_between(std::span<const Word> words, std::size_t bytes, const void* low,
                                const void* high) {
    const auto named = std::ranges::find_if(words, [](const Word& word) { return word.of_interface != 0; });
    bool certain = true;
    const auto may_pass = [&](const InterfaceWords& interface) {
        budget_.spend(4 + words.size());
        std::array<std::uint32_t, register_count> least{};
        std::array<std::uint32_t, register_count> greatest{};
        for (std::size_t index = 0; index < words.size(); ++index) {
            Word word = packets_.resolve(words[index]);
            if (word.of_interface != 0 && word.side == named->side) {
                word.known |= word.of_interface;
                word.value ^= interface[word.interface_word] & word.of_interface;
            }
            least[index] = word.value & word.known;
            greatest[index] = word.value | ~word.known;
        }
        if (std::memcmp(greatest.data(), low, bytes) < 0 || std::memcmp(least.data(), high, bytes) > 0)
            return false;
        certain = certain && std::memcmp(least.data(), low, bytes) >= 0 &&
                  std::memcmp(greatest.data(), high, bytes) <= 0;
        return true;
    };
    if (named == words.end()) {
        possible_ = may_pass({});
    } else {
        keep_interfaces(named->side, may_pass);
    }
    if (certain) return;
    exact_ = false;
    for (std::size_t index = 0; index < words.size(); ++index) {
        if ((words[index].varying & bits_within(bytes, index)) != 0) subject_ = words[index].subject;
    }
}

// Peels off, one after the other, the packets that fail for each reason.
void Condition::add_failing(const Packets& packets, PacketSet& out) const {
    Selection common = packets.selection;
    if (!possible_ || !exact_ || !common.narrow(passing_)) return out.add(packets);
    Packets rest = packets;
    for (const Side side : {Side::arriving, Side::leaving}) {
        if (rest.selection.on(side) == common.on(side)) continue;
        rest.selection.on(side) ^= common.on(side);
        out.add(rest);
        rest.selection.on(side) = common.on(side);
    }
    for (MarkMatch Selection::*mark : {&Selection::packet_mark, &Selection::connection_mark}) {
        MarkMatch& match = rest.selection.*mark;
        const MarkMatch& wanted = common.*mark;
        while (match.mask != wanted.mask) {
            const std::uint32_t open = wanted.mask & ~match.mask;
            const std::uint32_t bit = open & -open;
            match = both(match, {bit, ~wanted.value & bit});
            out.add(rest);
            match.value ^= bit;
        }
    }
}

}  // namespace xbabel::firewall
