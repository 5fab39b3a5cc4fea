#include "index/stride_index.hpp"

#include <algorithm>
#include <bit>
#include <functional>

namespace xbabel::dataplane {
namespace {

// The slots of a branch at this depth that a prefix which ends in it covers.
std::span<Slot> covered(Slots& slots, unsigned depth, const Bits& prefix) {
    return std::span(slots).subspan(prefix.slice(depth, stride), 1U << (depth + stride - prefix.length));
}

}  // namespace

StrideIndex::StrideIndex(Maps& maps, const Contents& contents)
    : maps_(maps),
      contents_(contents),
      pool_(maps),
      nodes_(pool_, maps.options()),
      empty_root_(maps.options().index_bytes == 0 ? in_trie : 0) {
    std::ranges::fill(maps.state().roots, empty_root_);
}

void StrideIndex::set(std::uint32_t table, const Bits& prefix, Slot answer) {
    const Place place{table, prefix};
    pool_.make_room(NodePool::Purpose::edit);
    edit(place, [&](Slot slot, unsigned depth) { return inserted(slot, depth, place, answer); });
}

// The next shorter prefix in the same node takes over. Those in the nodes above are fallbacks already.
void StrideIndex::erase(std::uint32_t table, const Bits& prefix) {
    const Place place{table, prefix};
    const Slot shorter = own_answer(place);
    pool_.make_room(NodePool::Purpose::edit);
    edit(place, [&](Slot slot, unsigned depth) {
        if (depth == prefix.length) return nodes_.with_answer(slot, shorter);
        return is_link(slot) && !is_skip(slot) ? repainted(slot, depth, place, shorter) : slot;
    });
}

void StrideIndex::clear(std::uint32_t table) {
    Slot& root = maps_.state().roots[table];
    const Slot tree = root;
    publish(root, empty_root_);
    nodes_.retire_tree(tree);
}

void StrideIndex::edit(const Place& place, Edit change) {
    Slot& root = maps_.state().roots[place.table];
    // A store would take the line out of the other CPUs' caches.
    if (const Slot edited = edit_below(root, 0, place.prefix, change); edited != root) publish(root, edited);
    if (pool_.has_failed()) gaps_.push_back(place);
}

Slot StrideIndex::edit_below(Slot slot, unsigned depth, const Bits& prefix, Edit change) {
    if (!is_link(slot) || prefix.length < depth + width_of(slot)) return change(slot, depth);
    const std::uint64_t bits = prefix.slice(depth, width_of(slot));
    if (is_skip(slot) && bits != nodes_.bits_of_skip(slot)) return change(slot, depth);
    const std::size_t position = is_skip(slot) ? 0 : bits;
    const Slot child = nodes_.child(slot, position);
    const Slot edited = edit_below(child, depth + width_of(slot), prefix, change);
    return edited == child ? slot : nodes_.write(slot, position, {&edited, 1});
}

// Nodes are made from the bottom up, so a packet sees none of them before all are complete.
Slot StrideIndex::inserted(Slot slot, unsigned depth, const Place& place, Slot answer) {
    const Bits& prefix = place.prefix;
    if (slot == in_trie || depth == prefix.length) return nodes_.with_answer(slot, answer);
    if (is_link(slot) && !is_skip(slot)) return repainted(slot, depth, place, answer);

    // The new node skips the bytes that the prefix shares with the old skip, if there is one, or branches.
    const Slot fallback = nodes_.answer_in(slot);
    unsigned shared = std::min(prefix.length - depth, longest_skip) / stride * stride;
    Slot tail = 0;
    std::uint64_t tail_position = 0;
    if (is_link(slot)) {
        const unsigned width = width_of(slot);
        const std::uint64_t bits = nodes_.bits_of_skip(slot);
        const auto differing = static_cast<unsigned>(std::bit_width(bits ^ prefix.slice(depth, width)));
        shared = std::min(shared, (width - differing) / stride * stride);
        const unsigned rest = width - std::max(shared, stride);
        tail_position = bits >> rest;
        tail = nodes_.new_skip(rest, bits & ((std::uint64_t{1} << rest) - 1), nodes_.child(slot, 0));
        nodes_.retire(slot);
    }
    if (shared > 0) {
        const Slot below = inserted(tail, depth + shared, place, answer);
        return nodes_.with_answer(nodes_.new_skip(shared, prefix.slice(depth, shared), below), fallback);
    }
    Slots slots{};
    slots[tail_position] = tail;
    if (prefix.length < depth + stride) {
        paint(slots, depth, place, answer);
    } else {
        slots[prefix.slice(depth, stride)] = inserted(0, depth + stride, place, answer);
    }
    return nodes_.with_answer(nodes_.new_branch(slots), fallback);
}

Slot StrideIndex::repainted(Slot link, unsigned depth, const Place& place, Slot answer) {
    Slots slots = nodes_.children(link);
    return nodes_.write(link, place.prefix.slice(depth, stride), paint(slots, depth, place, answer));
}

// Gives the answer to the slots that the prefix covers and returns them. Longer prefixes keep theirs.
std::span<Slot> StrideIndex::paint(Slots& slots, unsigned depth, const Place& place, Slot answer) {
    const unsigned end = depth + stride;
    Slots answers;
    std::ranges::fill(covered(answers, depth, place.prefix), answer);
    const TableEntry* next = contents_.entry_after(place.table, place.prefix);
    while (next != nullptr && place.prefix.contains(next->bits())) {
        const Bits longer = next->bits();
        if (longer.length <= end) std::ranges::fill(covered(answers, depth, longer), next->answer);
        next =
            contents_.entry_after(place.table, longer.length < end ? longer : longer.shortened(end).last());
    }
    const auto targets = covered(slots, depth, place.prefix);
    std::ranges::transform(targets, covered(answers, depth, place.prefix), targets.begin(),
                           [&](Slot slot, Slot value) { return nodes_.with_answer(slot, value); });
    return targets;
}

// Of the longest prefix that contains this one and ends in the same byte.
Slot StrideIndex::own_answer(const Place& place) const {
    for (unsigned length = place.prefix.length;; --length) {
        const Slot found = contents_.find(place.table, place.prefix.shortened(length));
        if (found != 0 || length == 0 || length % stride == 1) return found;
    }
}

bool StrideIndex::maintain() {
    for (int budget = 64; budget > 0; --budget) {
        if (!fill_gap()) return compactor_.advance(std::bind_front(&StrideIndex::edit, this));
    }
    return true;
}

// Replaces a slot that is left to the trie by a node, whose own slots are answers or gaps in turn.
bool StrideIndex::fill_gap() {
    pool_.make_room(NodePool::Purpose::edit);
    if (gaps_.empty() || !pool_.has_room(IndexNodes::largest)) return false;
    const Place gap = gaps_.back();
    gaps_.pop_back();
    edit(gap, [&](Slot slot, unsigned depth) {
        return slot == in_trie ? rebuilt({gap.table, gap.prefix.shortened(depth)}) : slot;
    });
    return !pool_.has_failed();
}

Slot StrideIndex::rebuilt(const Place& region) {
    const auto inside_after = [&](const Bits& outer, const Bits& after) -> std::optional<Bits> {
        const TableEntry* next = contents_.entry_after(region.table, after);
        return next != nullptr && outer.contains(next->bits()) ? std::optional(next->bits()) : std::nullopt;
    };
    const auto slot_for = [&](const Bits& part, Slot answer) {
        if (!inside_after(part, part)) return answer;
        gaps_.push_back({region.table, part});
        return in_trie;
    };
    const unsigned depth = region.prefix.length;
    const Slot fallback = own_answer(region);
    const auto first = inside_after(region.prefix, region.prefix);
    if (!first) return fallback;

    // A prefix that contains all the others sorts first.
    unsigned width = std::min(first->length - depth, longest_skip) / stride * stride;
    while (width > 0 && inside_after(region.prefix, first->shortened(depth + width).last())) width -= stride;
    if (width > 0) {
        const Bits part = first->shortened(depth + width);
        const Slot slot = slot_for(part, contents_.find(region.table, part));
        return nodes_.with_answer(nodes_.new_skip(width, part.slice(depth, width), slot), fallback);
    }
    Slots slots{};
    paint(slots, depth, region, 0);
    for (std::size_t i = 0; i < slots.size(); ++i)
        slots[i] = slot_for(region.prefix.extended(stride, i), slots[i]);
    return nodes_.with_answer(nodes_.new_branch(slots), fallback);
}

}  // namespace xbabel::dataplane
