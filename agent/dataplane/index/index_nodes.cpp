#include "index/index_nodes.hpp"

#include <algorithm>
#include <numeric>

namespace xbabel::dataplane {
namespace {

// A packed node is copied for each edit, and the copies hold memory for the grace period. So one that keeps
// changing becomes wide. Its link counts the copies, in the bits where a skip's has its shift.
constexpr unsigned most_rewrites = XB_SLOT_SHIFT / stride;
unsigned rewrites_of(Slot link) { return (link & XB_SLOT_SHIFT) / stride; }

constexpr unsigned word_bits = 32;

Slot link_to(std::uint32_t offset) { return offset / XB_NODE_ALIGNMENT << XB_SLOT_OFFSET_AT | XB_SLOT_LINK; }

Slot slot_of_hop_byte(std::uint8_t hop) { return xb_hop_slot(hop) * static_cast<Slot>(hop != 0); }
std::uint8_t hop_byte_of(Slot slot) { return static_cast<std::uint8_t>(xb_number(slot)); }
bool fits_hop_byte(Slot slot) { return slot == slot_of_hop_byte(hop_byte_of(slot)); }

std::size_t runs_of(const XbPackedNode& node) { return xb_run_of(&node, std::tuple_size_v<Slots> - 1) + 1; }

std::uint32_t head_size(Slot link) { return is_packed(link) ? sizeof(XbPackedNode) : sizeof(Slot); }

std::uint32_t branch_size(Slot link, std::size_t values) {
    return static_cast<std::uint32_t>(head_size(link) + values * (has_hop_bytes(link) ? 1 : sizeof(Slot)));
}

// Whether anything is left in the node.
template <typename Value>
bool write_in_place(std::span<Value> stored, std::size_t first, std::span<const Slot> slots, auto value_of) {
    for (std::size_t i = 0; i < slots.size(); ++i) publish(stored[first + i], value_of(slots[i]));
    return slots[0] != 0 || std::ranges::any_of(stored, std::identity());
}

struct Packing {
    // It takes no branch by what a slot holds, since none could be predicted.
    explicit Packing(const Slots& slots) {
        Slot last = values[0] = slots[0];
        std::size_t run = 0;
        for (std::size_t word = 0; word < std::size(head.starts); ++word) {
            head.before[word] = static_cast<std::uint8_t>(run);
            std::uint32_t starts = 0;
#pragma GCC unroll 32
            for (unsigned bit = 0; bit < word_bits; ++bit) {
                const Slot slot = slots[word * word_bits + bit];
                const auto differs = static_cast<std::uint32_t>(slot != last);
                starts |= differs << bit;
                run += differs;
                last = values[run] = slot;
            }
            head.starts[word] = starts;
        }
        runs = run + 1;
        hop_bytes =
            std::transform_reduce(values.begin(), values.begin() + runs, true, std::bit_and(), fits_hop_byte);
    }

    // Such a node is near the root, where it is cached anyway and a step through a wide one is quicker.
    bool saves_little() const { return !hop_bytes && runs > values.size() / 4; }

    XbPackedNode head{};
    Slots values;
    std::size_t runs = 1;
    bool hop_bytes = false;
};

}  // namespace

Slot IndexNodes::answer_in(Slot slot) const { return is_link(slot) ? node<Slot>(slot) : slot; }

// What follows a branch's head: a value for each slot, or for each run.
template <typename Value>
std::span<Value> IndexNodes::stored(Slot link) const {
    return {static_cast<Value*>(pool_.at(offset_of(link) + head_size(link))),
            is_packed(link) ? runs_of(node<XbPackedNode>(link)) : std::tuple_size_v<Slots>};
}

std::span<Slot> IndexNodes::stored_slots(Slot link) const {
    if (is_skip(link)) return {&node<XbSkipNode>(link).slot, 1};
    return has_hop_bytes(link) ? std::span<Slot>() : stored<Slot>(link);
}

Slot IndexNodes::child(Slot link, std::size_t position) const {
    if (is_packed(link)) position = xb_run_of(&node<XbPackedNode>(link), position);
    return has_hop_bytes(link) ? slot_of_hop_byte(stored<std::uint8_t>(link)[position])
                               : stored_slots(link)[position];
}

Slots IndexNodes::children(Slot link) const {
    Slots values{};
    if (has_hop_bytes(link)) {
        std::ranges::transform(stored<std::uint8_t>(link), values.begin(), slot_of_hop_byte);
    } else {
        std::ranges::copy(stored_slots(link), values.begin());
    }
    if (!is_packed(link)) return values;
    const auto& packed = node<XbPackedNode>(link);
    Slots slots;
    std::size_t run = 0;
    for (std::size_t word = 0; word < std::size(packed.starts); ++word) {
        const std::uint32_t starts = packed.starts[word];
#pragma GCC unroll 32
        for (unsigned bit = 0; bit < word_bits; ++bit) {
            run += starts >> bit & 1U;
            slots[word * word_bits + bit] = values[run];
        }
    }
    return slots;
}

Slot IndexNodes::new_skip(unsigned width, std::uint64_t bits, Slot slot) {
    if (width == 0) return slot;
    const auto offset = pool_.allocate(sizeof(XbSkipNode));
    if (!offset) {
        retire_tree(slot);
        return in_trie;
    }
    const Slot link = link_to(*offset) | XB_SLOT_SKIP | (64 - width);
    node<XbSkipNode>(link) = {.slot = slot, .bits = bits};
    return link;
}

Slot IndexNodes::make_branch(const Slots& slots, unsigned rewrites) {
    const Packing packing(slots);
    const bool stays_wide = is_small() || packing.saves_little();
    const bool wide = (stays_wide || rewrites > most_rewrites) && pool_.has_room(largest);
    Slot link = packing.hop_bytes ? XB_SLOT_HOP_BYTES : 0;
    if (!wide) link |= XB_SLOT_PACKED | std::min(rewrites, most_rewrites) * stride;
    const auto values = wide ? std::span<const Slot>(slots) : std::span(packing.values).first(packing.runs);
    const std::uint32_t size = branch_size(link, values.size());
    const auto offset = pool_.allocate(size);
    if (!offset) {
        for (const Slot slot : slots) retire_tree(slot);
        return in_trie;
    }
    ++branches_;
    if (wide && !stays_wide) widened_ = {widened_.nodes + 1, widened_.bytes + size};
    link |= link_to(*offset);
    node<Slot>(link) = 0;
    if (!wide) node<XbPackedNode>(link) = packing.head;
    if (packing.hop_bytes) {
        std::ranges::transform(values, stored<std::uint8_t>(link).begin(), hop_byte_of);
    } else {
        std::ranges::copy(values, stored<Slot>(link).begin());
    }
    return link;
}

Slot IndexNodes::with_answer(Slot slot, Slot answer) {
    if (!is_link(slot)) return slot == in_trie ? slot : answer;
    publish(node<Slot>(slot), answer);
    return answer != 0 ? slot | XB_SLOT_HAS_FALLBACK : slot & ~Slot{XB_SLOT_HAS_FALLBACK};
}

Slot IndexNodes::write(Slot link, std::size_t first, std::span<const Slot> values) {
    Slot successor = 0;
    if (!is_packed(link) && !has_hop_bytes(link)) {
        if (write_in_place(stored_slots(link), first, values, std::identity())) return link;
    } else if (!is_packed(link) && std::ranges::all_of(values, fits_hop_byte)) {
        if (write_in_place(stored<std::uint8_t>(link), first, values, hop_byte_of)) return link;
    } else if (values.size() == 1 && values[0] != 0 && is_link(child(link, first))) {
        // No two links are equal, so each is a run of its own.
        publish(stored_slots(link)[xb_run_of(&node<XbPackedNode>(link), first)], values[0]);
        return link;
    } else {
        Slots slots = children(link);
        if (std::ranges::equal(values, std::span(slots).subspan(first, values.size()))) return link;
        std::ranges::copy(values, &slots[first]);
        if (std::ranges::any_of(slots, std::identity()))
            successor = make_branch(slots, rewrites_of(link) + 1);
    }
    successor = with_answer(successor, answer_in(link));
    retire(link);
    return successor;
}

Slot IndexNodes::tidy(Slot link) {
    const bool packs = is_wide(link) && !is_small() && !Packing(children(link)).saves_little();
    if (!packs && !pool_.should_move(offset_of(link))) return link;
    const Slot moved =
        with_answer(is_skip(link) ? new_skip(width_of(link), bits_of_skip(link), child(link, 0))
                                  : new_branch(children(link)),
                    answer_in(link));
    retire(link);
    return moved;
}

void IndexNodes::retire(Slot link) {
    if (is_skip(link)) return pool_.retire(offset_of(link), sizeof(XbSkipNode));
    --branches_;
    pool_.retire(offset_of(link), branch_size(link, stored<std::uint8_t>(link).size()));
}

void IndexNodes::retire_tree(Slot slot) {
    if (!is_link(slot)) return;
    for (const Slot each : stored_slots(slot)) retire_tree(each);
    retire(slot);
}

}  // namespace xbabel::dataplane
