// A sorted map from prefixes of both families to values, which also finds the prefixes around one and within
// it.
#pragma once

#include <absl/container/btree_map.h>

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "xbabel/net/prefix.hpp"

namespace xbabel::net {

// What a visitor may return. One that returns nothing always goes on.
enum class Visit : std::uint8_t { go_on, skip_within, stop };

// A B-tree, since a binary trie takes three times the memory and misses the cache at most of its steps. To
// insert or erase moves other values, so a visitor must do neither.
template <typename T>
class PrefixMap {
public:
    struct Match {
        const Prefix& prefix;
        const T& value;
    };

    const T* find(const Prefix& prefix) const {
        const auto found = entries_.find(prefix);
        return found == entries_.end() ? nullptr : &found->second;
    }
    T* find(const Prefix& prefix) { return const_cast<T*>(std::as_const(*this).find(prefix)); }

    // Inserts a default value when the prefix is new.
    T& operator[](const Prefix& prefix) {
        const auto [entry, is_new] = entries_.try_emplace(prefix);
        if (is_new) ++counts_[index_of(prefix.family())][prefix.length()];
        return entry->second;
    }

    bool erase(const Prefix& prefix) {
        std::uint32_t& count = counts_[index_of(prefix.family())][prefix.length()];
        if (entries_.erase(prefix) == 0) return false;
        --count;
        return true;
    }

    // Calls visit(prefix, value) for `prefix` and all that contain it, longest first.
    //
    // What contains a prefix also contains the entry that sorts just before it. So each search rules out all
    // lengths beyond the bits that the two share, and lengths that no entry has need no search.
    template <typename Visitor>
    void for_each_covering(const Prefix& prefix, Visitor visit) const {
        if (entries_.empty()) return;
        const auto& counts = counts_[index_of(prefix.family())];
        for (unsigned length = prefix.length() + 1; length-- > 0;) {
            if (counts[length] == 0) continue;
            const Prefix wanted(prefix.address(), length);
            const auto after = entries_.upper_bound(wanted);
            if (after == entries_.begin()) return;
            const auto& [before, value] = *std::prev(after);
            if (before.family() != prefix.family()) return;
            if (!before.contains(wanted)) {
                length = before.address().common_length(wanted.address()) + 1;
                continue;
            }
            if (call(visit, before, value) == Visit::stop) return;
            length = before.length();
        }
    }

    // The longest entry that contains `prefix` or equals it.
    std::optional<Match> longest_match(const Prefix& prefix) const {
        std::optional<Match> best;
        for_each_covering(prefix, [&](const Prefix& found, const T& value) {
            best.emplace(Match{found, value});
            return Visit::stop;
        });
        return best;
    }

    // Calls visit(prefix, value) for `prefix` and all that it contains, in sorted order.
    template <typename Visitor>
    void for_each_within(const Prefix& prefix, Visitor visit) const {
        walk(entries_.lower_bound(prefix), [&](const Prefix& found, const T& value) {
            return prefix.contains(found) ? call(visit, found, value) : Visit::stop;
        });
    }

    // Calls visit(prefix, value) in sorted order for all entries after `cursor`, which need not be one
    // itself.
    template <typename Visitor>
    void for_each_after(const std::optional<Prefix>& cursor, Visitor visit) const {
        walk(cursor ? entries_.upper_bound(*cursor) : entries_.begin(), visit);
    }

private:
    // A node has about ten entries. To scan them is quicker than to bisect, unless the keys come in order.
    struct Order : std::less<Prefix> {
        using absl_btree_prefer_linear_node_search = std::true_type;
    };
    using Entries = absl::btree_map<Prefix, T, Order>;

    static std::size_t index_of(Family family) { return static_cast<std::size_t>(family); }

    template <typename Visitor>
    static Visit call(Visitor& visit, const Prefix& prefix, const T& value) {
        if constexpr (std::is_void_v<decltype(visit(prefix, value))>) {
            visit(prefix, value);
            return Visit::go_on;
        } else {
            return visit(prefix, value);
        }
    }

    template <typename Visitor>
    void walk(typename Entries::const_iterator at, Visitor visit) const {
        while (at != entries_.end()) {
            const Visit next = call(visit, at->first, at->second);
            if (next == Visit::stop) return;
            at = next == Visit::go_on ? std::next(at)
                                      : entries_.upper_bound(Prefix::host(at->first.last_address()));
        }
    }

    Entries entries_;
    std::array<std::array<std::uint32_t, 129>, 2> counts_{};  // by family and length
};

}  // namespace xbabel::net
