// Tables of prefixes and answers, each written to a trie and to the index. Answers have the form of a slot.
#pragma once

#include <absl/container/btree_set.h>

#include "stride_index.hpp"

namespace xbabel::dataplane {

// Numbers from a range, which return to it after the grace period.
class Numbers {
public:
    Numbers(std::uint32_t first, std::uint32_t end, Clock::duration grace)
        : fresh_(first), end_(end), retired_(grace) {}

    std::optional<std::uint32_t> take() {
        auto number = retired_.take_released();
        if (!number && fresh_ < end_) number = fresh_++;
        return number;
    }
    void retire(std::uint32_t number) { retired_.add(number); }

private:
    std::uint32_t fresh_;
    std::uint32_t end_;
    Quarantine<std::uint32_t> retired_;
};

class PrefixTables final : private StrideIndex::Contents {
public:
    using Answer = std::uint32_t;

    explicit PrefixTables(Maps& maps);

    std::optional<std::uint32_t> create();
    // The table goes on answering until no packet can still hold its number.
    void retire(std::uint32_t table) { retired_.add(table); }

    // These three give the answer that exactly this prefix had, or zero.
    Answer find(std::uint32_t table, const net::Prefix& prefix) const;
    Answer set(std::uint32_t table, const net::Prefix& prefix, Answer answer);
    Answer erase(std::uint32_t table, const net::Prefix& prefix);

    // The table's prefix that sorts next, or its first.
    std::optional<std::pair<net::Prefix, Answer>> next(std::uint32_t table,
                                                       const std::optional<net::Prefix>& after) const;

    // True if more work is ready.
    bool maintain();
    void add_usage(std::vector<MapUsage>& usage) const;

private:
    // 24 bytes, and the only copy of a plain route that this module keeps.
    struct Entry {
        Entry(std::uint32_t table_number, XbFamily address_family, const Bits& prefix, Answer value = 0);
        bool operator<(const Entry& other) const;
        Bits bits() const { return {absl::MakeUint128(high, low), length}; }
        bool is_destination() const { return table < XB_DESTINATIONS + std::uint32_t{XB_FAMILIES}; }

        std::uint64_t high;
        std::uint64_t low;
        std::uint32_t length : 8;
        std::uint32_t family : 1;
        std::uint32_t table : 23;
        mutable Answer answer;
    };

    Answer find(const Entry& key) const;
    Answer find(std::uint32_t table, const Bits& prefix) const override {
        return find({table, XB_IPV4, prefix});
    }
    std::optional<std::pair<Bits, Answer>> following(std::uint32_t table, const Bits& after) const override;
    void forget(const Entry& entry);
    int write_trie(const Entry& entry, bool present) const;
    void set_unwritten(const Entry& entry, bool unwritten);
    bool empty_retired(int budget);
    bool retry_unwritten(int budget);

    Maps& maps_;
    StrideIndex index_;
    absl::btree_set<Entry> entries_;
    std::array<std::array<std::size_t, 2>, XB_FAMILIES> sizes_{};  // by family and is_destination()
    std::array<absl::btree_set<Entry>, XB_FAMILIES> unwritten_;    // refused by a trie
    Numbers numbers_;
    std::size_t tables_ = 0;
    Quarantine<std::uint32_t> retired_;
    std::optional<std::uint32_t> emptying_;
    bool warned_ = false;
};

}  // namespace xbabel::dataplane
