// Edits the index that layout.h describes, in place. Each store leaves it right for the packets in flight,
// and a change touches one path from the root and at most one node's slots.
#pragma once

#include <absl/functional/function_ref.h>

#include "bits.hpp"
#include "node_pool.hpp"
#include "slot.hpp"

namespace xbabel::dataplane {

class StrideIndex {
public:
    // The tables in full, from which a region that was left to the trie is built again.
    class Contents {
    public:
        // The answer for exactly this prefix, or zero.
        virtual Slot find(std::uint32_t table, const Bits& prefix) const = 0;
        // The first and the last of the longer prefixes within it.
        virtual std::optional<std::pair<Bits, Bits>> inside(std::uint32_t table,
                                                            const Bits& prefix) const = 0;

    protected:
        ~Contents() = default;
    };

    explicit StrideIndex(Maps& maps);

    // Where the pool has no room, the addresses concerned are left to the trie until maintain() finds some.
    void set(std::uint32_t table, const Bits& prefix, Slot answer);
    // `find` gives the table's answer for exactly a prefix, or zero.
    void erase(std::uint32_t table, const Bits& prefix, absl::FunctionRef<Slot(const Bits&)> find);
    void clear(std::uint32_t table);

    // Reclaims, grows and fills a few gaps. True if more work is ready.
    bool maintain(const Contents& contents);
    std::size_t bytes() const { return pool_.live_bytes(); }

private:
    // A region that may be left to the trie, in whole or in part.
    struct Gap {
        std::uint32_t table = 0;
        Bits region;
    };

    void fill(const Gap& gap, const Contents& contents);
    Slot rebuilt(const Gap& gap, unsigned shortest, const Contents& contents);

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
    void prune(std::uint32_t table, const Bits& prefix);
    void retire(Slot link);
    void retire_tree(Slot slot);

    Maps& maps_;
    NodePool pool_;
    Slot empty_root_;
    std::vector<Gap> gaps_;
};

}  // namespace xbabel::dataplane
