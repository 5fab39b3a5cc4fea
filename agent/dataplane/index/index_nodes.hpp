// The forms of node that layout.h describes, behind one interface. A function that returns a slot
// returns what the parent must hold from then on. That is `in_trie` if the pool had no room, and then all the
// nodes that were to hang there are retired.
#pragma once

#include <array>

#include "index/node_pool.hpp"
#include "index/slot.hpp"

namespace xbabel::dataplane {

// The slots of a branch, whatever its form.
using Slots = std::array<Slot, 1U << stride>;

class IndexNodes {
public:
    static constexpr std::uint32_t largest = sizeof(XbWideNode) + XB_NODE_ALIGNMENT;

    IndexNodes(NodePool& pool, const Options& options)
        : pool_(pool), most_when_small_(options.small_index_bytes / sizeof(XbWideNode)) {}

    // The answer of a slot that is no link, and otherwise its node's fallback.
    Slot answer_in(Slot slot) const;
    std::uint64_t bits_of_skip(Slot link) const { return node<XbSkipNode>(link).bits; }
    // A skip has only the one at position zero.
    Slot child(Slot link, std::size_t position) const;
    Slots children(Slot link) const;

    // A skip of no bits is its slot.
    Slot new_skip(unsigned width, std::uint64_t bits, Slot slot);
    Slot new_branch(const Slots& slots) { return make_branch(slots, 0); }
    // Where `slot` is a link, the answer becomes its node's fallback. `in_trie` stays as it is.
    Slot with_answer(Slot slot, Slot answer);
    // Replaces the slots from `first` on. A node that is left empty gives way to its fallback.
    Slot write(Slot link, std::size_t first, std::span<const Slot> values);

    // Moves a node out of a sparse segment, and packs it if its edits had made it wide.
    Slot tidy(Slot link);
    std::size_t branches() const { return branches_; }
    // The nodes that became wide since the last call of forget_widened().
    struct Widened {
        std::size_t nodes = 0;
        std::size_t bytes = 0;
    };
    Widened widened() const { return widened_; }
    void forget_widened() { widened_ = {}; }

    void retire(Slot link);
    void retire_tree(Slot slot);

private:
    template <typename Node>
    Node& node(Slot link) const {
        return *static_cast<Node*>(pool_.at(offset_of(link)));
    }
    template <typename Value>
    std::span<Value> stored(Slot link) const;
    std::span<Slot> stored_slots(Slot link) const;
    bool is_small() const { return branches_ < most_when_small_; }
    Slot make_branch(const Slots& slots, unsigned rewrites);

    NodePool& pool_;
    std::size_t most_when_small_;
    std::size_t branches_ = 0;
    Widened widened_;
};

}  // namespace xbabel::dataplane
