// Groups of packets on their way through the rules. A group may hold more packets than can really be at that
// place, which errs towards holding back too many, but never fewer.
#pragma once

#include <bitset>
#include <vector>

#include "word.hpp"

namespace xbabel::firewall {

// Positions in the list of interfaces that the judge was given.
using InterfaceSet = std::bitset<max_interfaces>;

// Bounds the time that a judgement takes. A unit is a few nanoseconds of work.
class Budget {
public:
    struct Exhausted {};

    explicit Budget(std::size_t units) : left_(units) {}

    void spend(std::size_t units) {
        if (units > left_) throw Exhausted{};
        left_ -= units;
    }

private:
    std::size_t left_;
};

// Packets, selected by what they had when they entered the rules.
struct Selection {
    MarkMatch connection_mark;
    MarkMatch packet_mark;
    InterfaceSet arriving;
    InterfaceSet leaving;

    InterfaceSet& on(Side side) { return side == Side::arriving ? arriving : leaving; }
    const InterfaceSet& on(Side side) const { return side == Side::arriving ? arriving : leaving; }

    // Keeps the packets that are in both. Returns whether any are left.
    bool narrow(const Selection& other);
    bool includes(const Selection& other) const;
    // Adds the other's packets, and more if a Selection cannot describe just the two.
    void widen(const Selection& other);
    // Adds the other's packets only if that adds no more. Returns whether it did.
    bool absorb(const Selection& other);

    friend bool operator==(const Selection&, const Selection&) = default;
};

struct Packets {
    bool held_back = false;  // a blocker has been reported for them
    Word packet_mark{.of_packet_mark = all_bits};
    Word connection_mark{.of_connection_mark = all_bits};
    std::uint32_t read_bits = 0;  // the bits of the entering connection mark that have had a say so far
    Selection selection;

    // The word, with those copies of the marks made known that the selection settles.
    Word resolve(Word word) const;
    // Makes bits of one of the two marks opaque.
    void forget(Word& mark, std::uint32_t bits);

    friend bool operator==(const Packets&, const Packets&) = default;
};

// A union of groups. Beyond its capacity, it merges the most similar ones.
class PacketSet {
public:
    PacketSet(std::size_t capacity, Budget& budget) : capacity_(capacity), budget_(&budget) {}

    void add(Packets packets);
    void add(const PacketSet& other);
    void clear() { groups_.clear(); }

    bool empty() const { return groups_.empty(); }
    auto begin() const { return groups_.begin(); }
    auto end() const { return groups_.end(); }

private:
    std::vector<Packets> groups_;
    std::size_t capacity_;
    Budget* budget_;
};

}  // namespace xbabel::firewall
