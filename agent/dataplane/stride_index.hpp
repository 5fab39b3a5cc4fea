// Edits the index that layout.h describes, in place. Each store leaves it right for the packets in flight,
// and a change touches one path from the root and at most one node's slots.
#pragma once

#include <absl/functional/function_ref.h>

#include "bits.hpp"
#include "node_pool.hpp"

namespace xbabel::dataplane {

class StrideIndex {
public:
    using Slot = std::uint32_t;

    explicit StrideIndex(Maps& maps);

    // Where the pool has no room, the addresses concerned are left to the trie until the table is cleared.
    void set(std::uint32_t table, const Bits& prefix, Slot answer);
    // `find` gives the table's answer for exactly a prefix, or zero.
    void erase(std::uint32_t table, const Bits& prefix, absl::FunctionRef<Slot(const Bits&)> find);
    void clear(std::uint32_t table);

    void maintain() { pool_.make_room(); }
    std::size_t bytes() const { return pool_.live_bytes(); }

private:
    Slot* node(Slot link) const;
    XbSkipNode& skip(Slot link) const;
    std::span<Slot> slots(Slot link) const;
    std::span<Slot> slots_of(Slot link, unsigned depth, const Bits& prefix) const;
    Slot* next(Slot link, unsigned depth, const Bits& prefix) const;

    Slot answer_in(Slot slot) const;
    void store(Slot& slot, Slot value);
    void set_answer(Slot& slot, Slot answer);
    Slot with_fallback(Slot slot, Slot fallback);

    bool is_small() const;
    Slot new_branch(unsigned width);
    Slot new_skip(unsigned width, std::uint64_t bits, Slot slot);
    Slot new_tail(Slot link, unsigned consumed);
    Slot new_split(Slot link, unsigned depth, const Bits& prefix, unsigned stride);
    bool make_way(Slot& slot, unsigned depth, const Bits& prefix);
    bool widen(Slot& slot, unsigned depth);
    void retire(Slot link);
    void retire_tree(Slot slot);

    Maps& maps_;
    NodePool pool_;
    Slot empty_root_;
};

}  // namespace xbabel::dataplane
