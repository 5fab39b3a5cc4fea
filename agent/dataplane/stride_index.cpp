#include "stride_index.hpp"

#include <algorithm>
#include <bit>

namespace xbabel::dataplane {
namespace {

std::uint8_t hop_byte_of(Slot slot) {
    if (slot == 0) return XB_HOP_BYTE_NOTHING;
    const bool fits = !is_link(slot) && xb_kind(slot) == XB_IS_HOP && xb_number(slot) < XB_HOP_BYTE_SEE_SLOT;
    return fits ? static_cast<std::uint8_t>(xb_number(slot)) : std::uint8_t{XB_HOP_BYTE_SEE_SLOT};
}

Slot link_to(std::uint32_t offset, unsigned width) {
    return offset / 16 << XB_SLOT_OFFSET_AT | (64 - width) | XB_SLOT_LINK;
}

}  // namespace

StrideIndex::StrideIndex(Maps& maps)
    : maps_(maps), pool_(maps), empty_root_(maps.options().index_bytes == 0 ? in_trie : 0) {
    std::ranges::fill(maps.state().roots, empty_root_);
}

void StrideIndex::set(std::uint32_t table, const Bits& prefix, Slot answer) {
    pool_.make_room();
    Slot* parent = nullptr;
    Slot* slot = &maps_.state().roots[table];
    std::span<Slot> targets(slot, 1);
    for (unsigned depth = 0; depth < prefix.length;) {
        const Slot before = *slot;
        const Slot answer_before = answer_in(before);
        if (!make_way(*slot, depth, prefix)) {
            if (answer_before != in_trie) gaps_.push_back({table, prefix.shortened(depth)});
            return;
        }
        if (*slot != before && parent != nullptr && is_narrow(*parent) && widen(*parent, depth - nibble)) {
            slot = std::exchange(parent, nullptr);
            depth -= nibble;
        }
        const Slot link = *slot;
        if (prefix.length <= depth + width_of(link)) targets = slots_of(link, depth, prefix);
        parent = std::exchange(slot, next(link, depth, prefix));
        depth += width_of(link);
    }
    for (Slot& target : targets) {
        if (length_of(answer_in(target)) > prefix.length) continue;
        set_answer(target, answer | prefix.length << XB_SLOT_LENGTH_AT);
    }
}

void StrideIndex::erase(std::uint32_t table, const Bits& prefix, absl::FunctionRef<Slot(const Bits&)> find) {
    pool_.make_room();
    Slot* slot = &maps_.state().roots[table];
    std::span<Slot> targets(slot, 1);
    Slot heir = 0;
    for (unsigned depth = 0; depth < prefix.length;) {
        const Slot link = *slot;
        slot = is_link(link) ? next(link, depth, prefix) : nullptr;
        if (slot == nullptr) return;
        if (prefix.length <= depth + width_of(link)) {
            targets = slots_of(link, depth, prefix);
            // The next shorter prefix in this node takes over. Those in the nodes above are fallbacks
            // already.
            for (unsigned length = prefix.length - 1; length > depth && heir == 0 && !is_skip(link);
                 --length) {
                if (const Slot found = find(prefix.shortened(length)))
                    heir = found | length << XB_SLOT_LENGTH_AT;
            }
        }
        depth += width_of(link);
    }
    for (Slot& target : targets) {
        if (length_of(answer_in(target)) == prefix.length) set_answer(target, heir);
    }
    prune(table, prefix);
}

// Removes the nodes on the way to a prefix that have become empty.
void StrideIndex::prune(std::uint32_t table, const Bits& prefix) {
    std::array<Slot*, 128 / nibble> path{};
    std::size_t steps = 0;
    Slot* slot = &maps_.state().roots[table];
    for (unsigned depth = 0; depth < prefix.length;) {
        const Slot link = *slot;
        path[steps++] = slot;
        slot = next(link, depth, prefix);
        depth += width_of(link);
    }
    while (steps > 0) {
        Slot& above = *path[--steps];
        const Slot link = above;
        if (std::ranges::any_of(slots(link), std::identity())) break;
        store(above, answer_in(link));
        retire(link);
    }
}

void StrideIndex::clear(std::uint32_t table) {
    Slot& root = maps_.state().roots[table];
    const Slot tree = root;
    publish(root, empty_root_);
    retire_tree(tree);
}

Slot* StrideIndex::node(Slot link) const { return pool_.at(offset_of(link)); }

XbSkipNode& StrideIndex::skip(Slot link) const { return *reinterpret_cast<XbSkipNode*>(node(link)); }

std::span<Slot> StrideIndex::slots(Slot link) const {
    return {node(link) + 1, is_skip(link) ? 1 : std::size_t{1} << width_of(link)};
}

// For a prefix that ends in this node.
std::span<Slot> StrideIndex::slots_of(Slot link, unsigned depth, const Bits& prefix) const {
    return {next(link, depth, prefix), std::size_t{1} << (depth + width_of(link) - prefix.length)};
}

// Null if the node is a skip that the prefix leaves, or ends within.
Slot* StrideIndex::next(Slot link, unsigned depth, const Bits& prefix) const {
    const std::uint64_t bits = prefix.slice(depth, width_of(link));
    if (!is_skip(link)) return &slots(link)[bits];
    return prefix.length >= depth + width_of(link) && bits == skip(link).bits ? slots(link).data() : nullptr;
}

Slot StrideIndex::answer_in(Slot slot) const {
    if (!is_link(slot)) return slot;
    return (slot & XB_SLOT_HAS_FALLBACK) != 0 ? *node(slot) : 0;
}

void StrideIndex::store(Slot& slot, Slot value) {
    publish(slot, value);
    if (std::uint8_t* hop_byte = pool_.hop_byte_of(slot)) publish(*hop_byte, hop_byte_of(value));
}

void StrideIndex::set_answer(Slot& slot, Slot answer) {
    if (!is_link(slot)) return store(slot, answer);
    publish(*node(slot), answer);
    store(slot, answer != 0 ? slot | XB_SLOT_HAS_FALLBACK : slot & ~Slot{XB_SLOT_HAS_FALLBACK});
}

// `slot`, with `fallback` as its answer unless it has one.
Slot StrideIndex::with_fallback(Slot slot, Slot fallback) {
    if (fallback != 0 && answer_in(slot) == 0) set_answer(slot, fallback);
    return slot;
}

// A small index stays in the cache anyway, so it spends memory to save steps.
bool StrideIndex::is_small() const { return pool_.live_bytes() < maps_.options().small_index_bytes; }

Slot StrideIndex::new_branch(unsigned width) {
    return link_to(pool_.allocate(width == byte ? NodeKind::wide : NodeKind::narrow), width);
}

// A skip of no bits is its slot.
Slot StrideIndex::new_skip(unsigned width, std::uint64_t bits, Slot slot) {
    if (width == 0) return slot;
    const Slot link = link_to(pool_.allocate(NodeKind::skip), width) | XB_SLOT_SKIP;
    skip(link).bits = bits;
    slots(link)[0] = slot;
    return link;
}

// What is left of a skip after its first bits.
Slot StrideIndex::new_tail(Slot link, unsigned consumed) {
    const unsigned width = width_of(link) - consumed;
    return new_skip(width, skip(link).bits & ((std::uint64_t{1} << width) - 1), slots(link)[0]);
}

// The same skip in pieces, with a slot where the prefix ends or a branch of `stride` bits where it leaves.
Slot StrideIndex::new_split(Slot link, unsigned depth, const Bits& prefix, unsigned stride) {
    const unsigned width = width_of(link);
    const std::uint64_t bits = skip(link).bits;
    const unsigned equal = width - static_cast<unsigned>(std::bit_width(bits ^ prefix.slice(depth, width)));
    const unsigned head = std::min(equal, prefix.length - depth) / stride * stride;
    if (depth + head == prefix.length) return new_skip(head, bits >> (width - head), new_tail(link, head));
    const Slot branch = new_branch(stride);
    store(slots(branch)[(bits >> (width - head - stride)) % (1U << stride)], new_tail(link, head + stride));
    return new_skip(head, bits >> (width - head), branch);
}

// Makes `slot` link to a node that has a place for the prefix. False if the prefix is left to the trie.
bool StrideIndex::make_way(Slot& slot, unsigned depth, const Bits& prefix) {
    const Slot old = slot;
    if (is_link(old) && next(old, depth, prefix) != nullptr) return true;
    const Slot fallback = answer_in(old);
    if (fallback == in_trie || !pool_.has_room(2, 1, 0)) {
        set_answer(slot, in_trie);
        return false;
    }
    const bool is_aligned = depth % byte == 0 && (!is_link(old) || width_of(old) % byte == 0);
    const unsigned stride = is_aligned && is_small() && pool_.has_room(2, 0, 1) ? byte : nibble;
    if (is_link(old)) {
        store(slot, with_fallback(new_split(old, depth, prefix, stride), fallback));
        retire(old);
        return true;
    }
    const unsigned width = std::min(prefix.length - depth, longest_skip) / stride * stride;
    store(slot,
          with_fallback(width == 0 ? new_branch(stride) : new_skip(width, prefix.slice(depth, width), 0),
                        fallback));
    return true;
}

// Merges a narrow branch at a byte boundary with the nodes below it, if two of them branch as well.
bool StrideIndex::widen(Slot& slot, unsigned depth) {
    const Slot old = slot;
    const auto children = slots(old);
    if (depth % byte != 0 || std::ranges::count_if(children, is_narrow) < 2 ||
        !pool_.has_room(children.size(), 0, 1)) {
        return false;
    }
    Slot wide = new_branch(byte);
    for (std::size_t i = 0; i < children.size(); ++i) {
        const Slot child = children[i];
        const auto part = slots(wide).subspan(i << nibble, 1U << nibble);
        if (is_narrow(child)) {
            std::ranges::copy(slots(child), part.begin());
        } else if (is_link(child)) {
            part[skip(child).bits >> (width_of(child) - nibble)] = new_tail(child, nibble);
        }
        for (Slot& target : part) store(target, with_fallback(target, answer_in(child)));
    }
    if (std::ranges::none_of(slots(wide), is_link)) wide |= XB_SLOT_HOP_BYTES;
    store(slot, with_fallback(wide, answer_in(old)));
    for (const Slot child : children) {
        if (is_link(child)) retire(child);
    }
    retire(old);
    return true;
}

void StrideIndex::retire(Slot link) {
    const NodeKind branch = is_narrow(link) ? NodeKind::narrow : NodeKind::wide;
    pool_.retire(is_skip(link) ? NodeKind::skip : branch, offset_of(link));
}

void StrideIndex::retire_tree(Slot slot) {
    if (!is_link(slot)) return;
    for (const Slot child : slots(slot)) retire_tree(child);
    retire(slot);
}

}  // namespace xbabel::dataplane
