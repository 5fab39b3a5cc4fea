// Works out which packets of a group pass a comparison.
#pragma once

#include <span>

#include "packets.hpp"

namespace xbabel::firewall {

// The conjunction of comparisons, such as those of the fields of a set's element.
class Condition {
public:
    Condition(const Packets& packets, std::span<const InterfaceWords> interfaces, Budget& budget)
        : packets_(packets), interfaces_(interfaces), budget_(budget), passing_(packets.selection) {}

    // Adds that the first `bytes` bytes of the words lie between the bounds, in the order of memcmp.
    void require(std::span<const Word> words, std::size_t bytes, const void* low, const void* high);

    bool is_possible() const { return possible_; }
    // If so, all of passing() pass. Otherwise any of them may fail too.
    bool is_exact() const { return exact_; }
    const Selection& passing() const { return passing_; }
    // What makes the outcome differ between the packets of one permit; null if nothing does.
    const char* subject() const { return possible_ ? subject_ : nullptr; }

    // Adds to `out` those of the packets that may fail.
    void add_failing(const Packets& packets, PacketSet& out) const;

private:
    void require_equal(std::span<const Word> words, std::size_t bytes, const std::uint8_t* value);
    void require_between(std::span<const Word> words, std::size_t bytes, const void* low, const void* high);
    void require_mark(MarkMatch& match, std::uint32_t mask, std::uint32_t value);
    template <typename Passes>
    void keep_interfaces(Side side, Passes passes);

    const Packets& packets_;
    std::span<const InterfaceWords> interfaces_;
    Budget& budget_;
    Selection passing_;
    bool possible_ = true;
    bool exact_ = true;
    const char* subject_ = nullptr;
};

}  // namespace xbabel::firewall
