#include "packets.hpp"

#include <algorithm>
#include <bit>

namespace xbabel::firewall {
namespace {

// Whether the two differ in the value of one bit alone, so that together they are one MarkMatch.
bool are_halves(const MarkMatch& a, const MarkMatch& b) {
    return a.mask == b.mask && std::has_single_bit(a.value ^ b.value);
}

void settle(Word& word, std::uint32_t& copies, const MarkMatch& match) {
    const std::uint32_t settled = copies & match.mask;
    word.known |= settled;
    word.value ^= match.value & settled;
    copies &= ~settled;
}

bool are_marked_alike(const Packets& a, const Packets& b) {
    return a.held_back == b.held_back && a.packet_mark == b.packet_mark &&
           a.connection_mark == b.connection_mark;
}

// What a blocker can be narrowed by weighs most.
int similarity(const Packets& a, const Packets& b) {
    if (a.held_back != b.held_back) return -1;
    return 8 * int{a.selection.connection_mark == b.selection.connection_mark} +
           4 * int{a.connection_mark == b.connection_mark} + 2 * int{a.packet_mark == b.packet_mark} +
           int{a.selection.packet_mark == b.selection.packet_mark};
}

}  // namespace

bool Selection::narrow(const Selection& other) {
    if (!overlap(connection_mark, other.connection_mark) || !overlap(packet_mark, other.packet_mark))
        return false;
    connection_mark = both(connection_mark, other.connection_mark);
    packet_mark = both(packet_mark, other.packet_mark);
    arriving &= other.arriving;
    leaving &= other.leaving;
    return arriving.any() && leaving.any();
}

bool Selection::includes(const Selection& other) const {
    return firewall::includes(connection_mark, other.connection_mark) &&
           firewall::includes(packet_mark, other.packet_mark) && (arriving | other.arriving) == arriving &&
           (leaving | other.leaving) == leaving;
}

void Selection::widen(const Selection& other) {
    connection_mark = either(connection_mark, other.connection_mark);
    packet_mark = either(packet_mark, other.packet_mark);
    arriving |= other.arriving;
    leaving |= other.leaving;
}

bool Selection::absorb(const Selection& other) {
    const bool same_connection_mark = connection_mark == other.connection_mark;
    const bool same_packet_mark = packet_mark == other.packet_mark;
    bool adjoins = false;
    if (same_connection_mark && same_packet_mark) {
        adjoins = arriving == other.arriving || leaving == other.leaving;
    } else if ((same_connection_mark && are_halves(packet_mark, other.packet_mark)) ||
               (same_packet_mark && are_halves(connection_mark, other.connection_mark))) {
        adjoins = arriving == other.arriving && leaving == other.leaving;
    }
    if (!adjoins && !includes(other) && !other.includes(*this)) return false;
    widen(other);
    return true;
}

Word Packets::resolve(Word word) const {
    settle(word, word.of_connection_mark, selection.connection_mark);
    settle(word, word.of_packet_mark, selection.packet_mark);
    return word;
}

// Later reads of an opaque bit go unnoticed, so it counts as read from now on.
void Packets::forget(Word& mark, std::uint32_t bits) {
    read_bits |= mark.of_connection_mark & bits;
    mark.forget(bits);
}

void PacketSet::add(Packets packets) {
    for (std::size_t index = groups_.size(); index-- > 0;) {
        budget_->spend(4);
        if (!are_marked_alike(groups_[index], packets)) continue;
        budget_->spend(8);
        if (!packets.selection.absorb(groups_[index].selection)) continue;
        packets.read_bits |= groups_[index].read_bits;
        groups_[index] = groups_.back();
        groups_.pop_back();
        index = groups_.size();  // the larger group may now adjoin one that was passed over
    }
    const auto closest = groups_.size() < capacity_
                             ? groups_.end()
                             : std::ranges::max_element(groups_, {}, [&](const Packets& group) {
                                   return similarity(group, packets);
                               });
    if (closest == groups_.end() || closest->held_back != packets.held_back) {
        groups_.push_back(packets);
        return;
    }
    for (Word Packets::*mark : {&Packets::packet_mark, &Packets::connection_mark}) {
        const std::uint32_t different = ~(packets.*mark).same_as(*closest.*mark);
        packets.forget(packets.*mark, different);
        closest->forget(*closest.*mark, different);
    }
    closest->read_bits |= packets.read_bits;
    closest->selection.widen(packets.selection);
}

void PacketSet::add(const PacketSet& other) {
    for (const Packets& packets : other) add(packets);
}

}  // namespace xbabel::firewall
