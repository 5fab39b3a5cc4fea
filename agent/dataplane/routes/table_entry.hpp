// A prefix of one of the program's tables, with its answer.
#pragma once

#include <absl/container/btree_set.h>

#include "routes/bits.hpp"
#include "xbabel/dataplane/layout.h"

namespace xbabel::dataplane {

// 24 bytes, and the only copy of a plain route that this module keeps.
struct TableEntry {
    // For the same reason as in net::PrefixMap.
    using absl_btree_prefer_linear_node_search = std::true_type;

    TableEntry(std::uint32_t table_number, XbFamily address_family, const Bits& prefix,
               std::uint32_t value = 0)
        : high(absl::Uint128High64(prefix.value)),
          low(absl::Uint128Low64(prefix.value)),
          length(prefix.length),
          family(address_family),
          table(table_number),
          answer(value) {}

    bool operator<(const TableEntry& other) const {
        if (table != other.table) return table < other.table;
        if (high != other.high) return high < other.high;
        return low != other.low ? low < other.low : length < other.length;
    }
    Bits bits() const { return {absl::MakeUint128(high, low), length}; }
    net::Prefix prefix() const {
        return bits().prefix(family == XB_IPV4 ? net::Family::ipv4 : net::Family::ipv6);
    }
    bool is_destination() const { return table < XB_DESTINATIONS + std::uint32_t{XB_FAMILIES}; }

    std::uint64_t high;
    std::uint64_t low;
    std::uint32_t length : 8;
    std::uint32_t family : 1;
    std::uint32_t table : 22;
    mutable std::uint32_t is_deferred : 1 = 0;  // its trie has yet to get this answer
    mutable std::uint32_t answer;
};

using TableEntries = absl::btree_set<TableEntry>;

}  // namespace xbabel::dataplane
