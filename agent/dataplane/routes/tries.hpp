// Keeps the kernel's LPM tries equal to the tables. A trie that is behind could answer with a shorter prefix,
// so the program stops believing it until it has caught up.
#pragma once

#include "loading/maps.hpp"
#include "routes/table_entry.hpp"

namespace xbabel::dataplane {

// In a large trie a write in random order costs three times one in sorted order. So during a burst of
// changes, and while the index answers every packet by itself, the writes wait. They are then made in order.
class Tries {
public:
    Tries(Maps& maps, const TableEntries& entries) : maps_(maps), entries_(entries) {}

    // `stored` is the element of the entries itself.
    void set(const TableEntry& stored, bool may_wait);
    void erase(const TableEntry& entry);

    // True if more work is ready.
    bool maintain(bool may_wait);

private:
    int trie_of(const TableEntry& entry) const;
    int write(const TableEntry& entry) const;
    void remove(const TableEntry& entry) const;
    void note_result(const TableEntry& entry, int result);
    void publish_state(unsigned family) const;
    void write_deferred();
    void write_batch(std::span<const TableEntry* const> batch);
    bool retry_refused();

    Maps& maps_;
    const TableEntries& entries_;
    unsigned pressure_ = 0;  // rises with each change, and falls with each call of maintain()
    std::array<std::size_t, XB_FAMILIES> deferred_{};
    std::optional<TableEntry> cursor_;  // the last entry that write_deferred() has seen
    std::array<TableEntries, XB_FAMILIES> refused_;
    bool warned_ = false;
};

}  // namespace xbabel::dataplane
