// Keeps the index that layout.h describes equal to the tables. Each store leaves it right for the packets in
// flight, and a change touches only the nodes on one path from the root.
#pragma once

#include "index/compactor.hpp"
#include "routes/table_entry.hpp"

namespace xbabel::dataplane {

class StrideIndex {
public:
    // The tables in full. The index does not know which prefix an answer came from, so it asks here.
    class Contents {
    public:
        // The answer for exactly this prefix, or zero.
        virtual Slot find(std::uint32_t table, const Bits& prefix) const = 0;
        // The entry that sorts next, by address and then by length, or the table's first. Null at the end.
        virtual const TableEntry* entry_after(std::uint32_t table,
                                              const std::optional<Bits>& after) const = 0;

    protected:
        ~Contents() = default;
    };

    StrideIndex(Maps& maps, const Contents& contents);

    // Both follow the change to the contents. Where the pool has no room, the addresses concerned are left to
    // the trie until maintain() finds some.
    void set(std::uint32_t table, const Bits& prefix, Slot answer);
    void erase(std::uint32_t table, const Bits& prefix);
    void clear(std::uint32_t table);

    // Reclaims, grows, fills gaps and compacts, a slice at a time. True if more work is ready.
    bool maintain();
    // Whether it leaves nothing to the tries.
    bool is_whole() const { return empty_root_ == 0 && gaps_.empty(); }
    std::size_t bytes() const { return pool_.live_bytes(); }

private:
    // Edits the last slot on the way to a prefix: its own, or the one where the nodes have no place for it.
    void edit(const Place& place, Edit change);
    Slot edit_below(Slot slot, unsigned depth, const Bits& prefix, Edit change);

    Slot inserted(Slot slot, unsigned depth, const Place& place, Slot answer);
    Slot repainted(Slot link, unsigned depth, const Place& place, Slot answer);
    std::span<Slot> paint(Slots& slots, unsigned depth, const Place& place, Slot answer);
    Slot own_answer(const Place& place) const;

    bool fill_gap();
    Slot rebuilt(const Place& region);

    Maps& maps_;
    const Contents& contents_;
    NodePool pool_;
    IndexNodes nodes_;
    Slot empty_root_;
    std::vector<Place> gaps_;  // each may have a slot on its way that is left to the trie
    Compactor compactor_{maps_, pool_, nodes_};
};

}  // namespace xbabel::dataplane
