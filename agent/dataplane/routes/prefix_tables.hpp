// Tables of prefixes and answers, each written to a trie and to the index. Answers have the form of a slot.
#pragma once

#include "index/stride_index.hpp"
#include "routes/tries.hpp"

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
    using Entry = TableEntry;

    Answer find(const Entry& key) const;
    Answer find(std::uint32_t table, const Bits& prefix) const override {
        return find({table, XB_IPV4, prefix});
    }
    const Entry* entry_after(std::uint32_t table, const std::optional<Bits>& after) const override;
    void forget(const Entry& entry);
    bool empty_retired(int budget);

    Maps& maps_;
    StrideIndex index_;
    TableEntries entries_;
    Tries tries_;
    std::array<std::array<std::size_t, 2>, XB_FAMILIES> sizes_{};  // by family and is_destination()
    Numbers numbers_;
    std::size_t tables_ = 0;
    Quarantine<std::uint32_t> retired_;
    std::optional<std::uint32_t> emptying_;
};

}  // namespace xbabel::dataplane
