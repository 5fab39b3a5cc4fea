// Brings the regions that were left to the trie back into the index. A step replaces one such slot by a node
// whose own slots are answers or, in turn, left to the trie. So the index is right between any two steps.
#include "stride_index.hpp"

namespace xbabel::dataplane {

bool StrideIndex::maintain(const Contents& contents) {
    for (int budget = 256; budget > 0; --budget) {
        pool_.make_room();
        if (gaps_.empty() || !pool_.has_room(1, 1, 0)) return false;
        const Gap gap = gaps_.back();
        gaps_.pop_back();
        fill(gap, contents);
    }
    return true;
}

// Nodes may have merged or gone since the gap was noted.
void StrideIndex::fill(const Gap& gap, const Contents& contents) {
    Slot* slot = &maps_.state().roots[gap.table];
    unsigned shortest = 0;  // of the prefixes that end in the slot's node
    for (unsigned depth = 0; depth < gap.region.length;) {
        const Slot link = *slot;
        if (!is_link(link)) return;
        if (const unsigned end = depth + width_of(link); end > gap.region.length) {
            const unsigned rest = end - gap.region.length;
            for (std::uint64_t bits = 0; !is_skip(link) && bits < 1U << rest; ++bits)
                gaps_.push_back({gap.table, gap.region.extended(rest, bits)});
            return;
        }
        slot = next(link, depth, gap.region);
        if (slot == nullptr) return;
        shortest = is_skip(link) ? depth + width_of(link) : depth + 1;
        depth += width_of(link);
    }
    const Slot old = *slot;
    if (answer_in(old) != in_trie) return;
    store(*slot, rebuilt(gap, shortest, contents));
    retire_tree(old);
    if (*slot == 0) prune(gap.table, gap.region);
}

Slot StrideIndex::rebuilt(const Gap& gap, unsigned shortest, const Contents& contents) {
    const auto longest_match = [&](const Bits& region, unsigned from) -> Slot {
        for (unsigned length = region.length + 1; length-- > from;) {
            if (const Slot found = contents.find(gap.table, region.shortened(length)))
                return found | length << XB_SLOT_LENGTH_AT;
        }
        return 0;
    };
    const auto slot_for = [&](const Bits& region, unsigned from) {
        if (!contents.inside(gap.table, region)) return longest_match(region, from);
        gaps_.push_back({gap.table, region});
        return in_trie;
    };
    const unsigned depth = gap.region.length;
    const Slot fallback = longest_match(gap.region, shortest);
    const auto inside = contents.inside(gap.table, gap.region);
    if (!inside) return fallback;

    // A prefix that contains all the others sorts first.
    const auto& [first, last] = *inside;
    unsigned width = std::min(first.length - depth, longest_skip) / nibble * nibble;
    while (width > 0 && first.slice(depth, width) != last.slice(depth, width)) width -= nibble;
    if (width > 0) {
        const Bits region = first.shortened(depth + width);
        return with_fallback(new_skip(width, first.slice(depth, width), slot_for(region, region.length)),
                             fallback);
    }
    const Slot branch = new_branch(nibble);
    for (std::uint64_t bits = 0; bits < 1U << nibble; ++bits)
        store(slots(branch)[bits], slot_for(gap.region.extended(nibble, bits), depth + 1));
    return with_fallback(branch, fallback);
}

}  // namespace xbabel::dataplane
