// The index's work in the background: regions that were left to the trie come back, and the pool is
// compacted. Each step replaces one node, so the index is right between any two of them.
#include <algorithm>

#include "stride_index.hpp"

namespace xbabel::dataplane {

bool StrideIndex::maintain() {
    for (int budget = 64; budget > 0; --budget) {
        if (!fill_gap()) return (compaction_.is_running || begin_compaction()) && compact();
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

// It waits, as the burst of changes that made the waste is likely to go on in the same nodes. A table that
// arrives in order leaves its nodes behind for good, and there to wait would only make the pool grow.
bool StrideIndex::begin_compaction() {
    const std::size_t waste = pool_.dead_bytes() + nodes_.widened().bytes;
    if (waste < std::max(pool_.live_bytes() / 8, 4 * pool_.segment_bytes())) return false;
    compaction_.due = std::min(compaction_.due, Clock::now() + maps_.options().compaction_delay);
    const std::size_t much = 64 * pool_.segment_bytes();  // twice the first pool
    const std::size_t new_branches = nodes_.branches() - std::min(nodes_.branches(), branches_compacted_);
    const bool is_urgent = nodes_.widened().bytes > much && new_branches > nodes_.widened().nodes / 2;
    if (!is_urgent && Clock::now() < compaction_.due) return false;
    nodes_.forget_widened();
    branches_compacted_ = nodes_.branches();
    pool_.choose_sparse_segments();
    compaction_.is_running = true;
    return true;
}

// A walk that moved anything may have made other segments sparse, so there is more work after it.
bool StrideIndex::compact() {
    std::vector<Place>& to_visit = compaction_.to_visit;
    for (int budget = 512; budget > 0; --budget) {
        pool_.make_room(NodePool::Purpose::move);
        for (std::uint32_t& table = compaction_.next_table; to_visit.empty() && table < XB_TABLES; ++table) {
            if (is_link(maps_.state().roots[table])) to_visit.push_back({table, {}});
        }
        if (to_visit.empty() || !pool_.has_room(IndexNodes::largest))
            return std::exchange(compaction_, {}).has_moved;
        const Place place = to_visit.back();
        to_visit.pop_back();
        edit(place, [&](Slot slot, unsigned depth) {
            return is_link(slot) && depth == place.prefix.length ? visited(slot, place) : slot;
        });
    }
    return true;
}

Slot StrideIndex::visited(Slot link, const Place& place) {
    if (!has_hop_bytes(link)) {
        const Slots slots = nodes_.children(link);
        for (std::size_t i = is_skip(link) ? 1 : slots.size(); i-- > 0;) {
            if (!is_link(slots[i])) continue;
            const std::uint64_t bits = is_skip(link) ? nodes_.bits_of_skip(link) : i;
            compaction_.to_visit.push_back({place.table, place.prefix.extended(width_of(link), bits)});
        }
    }
    const Slot tidied = nodes_.tidy(link);
    compaction_.has_moved |= tidied != link;
    return tidied;
}

}  // namespace xbabel::dataplane
