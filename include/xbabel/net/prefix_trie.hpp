// A map from prefixes of both families to values, as a path-compressed binary trie.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::net {

// What a visitor may return. One that returns nothing always descends.
enum class Visit : std::uint8_t { descend, skip_children, stop };

// Values never move, and no operation but a walk takes more steps than an address has bits. A visitor must
// not insert or erase. An entry costs two nodes of 28 + sizeof(T) bytes, so keep T small.
template <typename T>
class PrefixTrie {
public:
    struct Match {
        const Prefix& prefix;
        const T& value;
    };

    const T* find(const Prefix& prefix) const {
        // Only the last node needs comparing: a wrong turn on the way cannot end at an equal prefix.
        for (Index at = root(prefix); at != nil;) {
            const Node& node = nodes_[at];
            if (node.prefix.length() >= prefix.length()) {
                return node.used && node.prefix == prefix ? &node.value : nullptr;
            }
            at = node.children[side(node, prefix)];
        }
        return nullptr;
    }
    T* find(const Prefix& prefix) { return const_cast<T*>(std::as_const(*this).find(prefix)); }

    // Inserts a default value when the prefix is new.
    T& operator[](const Prefix& prefix) {
        Node& node = nodes_[place(prefix)];
        node.used = true;
        return node.value;
    }

    bool erase(const Prefix& prefix) {
        Index* parent = nullptr;
        Index* link = &root(prefix);
        while (*link != nil && nodes_[*link].prefix.length() < prefix.length()) {
            parent = link;
            link = &nodes_[*link].children[side(nodes_[*link], prefix)];
        }
        if (*link == nil || !nodes_[*link].used || nodes_[*link].prefix != prefix) return false;
        nodes_[*link].used = false;
        nodes_[*link].value = T();
        collapse(*link);
        if (parent != nullptr) collapse(*parent);
        return true;
    }

    // Calls visit(prefix, value) for `prefix` and all that contain it, shortest first.
    template <typename Visitor>
    void for_each_covering(const Prefix& prefix, Visitor visit) const {
        for (Index at = root(prefix); at != nil && nodes_[at].prefix.contains(prefix);) {
            const Node& node = nodes_[at];
            if (node.used) visit(node.prefix, node.value);
            if (node.prefix.length() == prefix.length()) break;
            at = node.children[side(node, prefix)];
        }
    }

    // The longest entry that contains `prefix` or equals it.
    std::optional<Match> longest_match(const Prefix& prefix) const {
        std::optional<Match> best;
        for_each_covering(prefix, [&](const Prefix& found, const T& value) {
            best.emplace(Match{found, value});
        });
        return best;
    }

    // Calls visit(prefix, value) for `prefix` and all that it contains, in sorted order.
    template <typename Visitor>
    void for_each_within(const Prefix& prefix, Visitor visit) const {
        Index at = root(prefix);
        while (at != nil && nodes_[at].prefix.length() < prefix.length()) {
            at = nodes_[at].children[side(nodes_[at], prefix)];
        }
        if (at != nil && prefix.contains(nodes_[at].prefix)) walk(at, std::nullopt, visit);
    }

    // Calls visit(prefix, value) in sorted order for all entries after `cursor`, which need not be one
    // itself.
    template <typename Visitor>
    void for_each_after(const std::optional<Prefix>& cursor, Visitor visit) const {
        if (walk(roots_[0], cursor, visit)) walk(roots_[1], cursor, visit);
    }
    template <typename Visitor>
    void for_each(Visitor visit) const {
        for_each_after(std::nullopt, visit);
    }

private:
    using Index = std::uint32_t;
    static constexpr Index nil = UINT32_MAX;

    // A node that holds no value exists only to join two children.
    struct Node {
        Prefix prefix;
        bool used = false;
        std::array<Index, 2> children{nil, nil};
        T value{};
    };

    // Nodes lie in blocks that double in size. The list of blocks is then short enough to stay in the cache,
    // which a deque's is not.
    class Nodes {
    public:
        Nodes() = default;
        Nodes(Nodes&&) noexcept = default;
        Nodes& operator=(Nodes&&) noexcept = default;

        const Node& operator[](Index index) const {
            const Index position = index + first_block;
            const Index start = std::bit_floor(position);
            return blocks_[std::countr_zero(start / first_block)][position - start];
        }
        Node& operator[](Index index) { return const_cast<Node&>(std::as_const(*this)[index]); }

        Index append() {
            if (std::has_single_bit(size_ + first_block)) blocks_.emplace_back().reserve(size_ + first_block);
            blocks_.back().emplace_back();
            return size_++;
        }

    private:
        static constexpr Index first_block = 8;

        std::vector<std::vector<Node>> blocks_;
        Index size_ = 0;
    };

    Index root(const Prefix& prefix) const { return roots_[static_cast<std::size_t>(prefix.family())]; }
    Index& root(const Prefix& prefix) { return roots_[static_cast<std::size_t>(prefix.family())]; }
    static std::size_t side(const Node& node, const Prefix& below) {
        return below.address().bit(node.prefix.length()) ? 1 : 0;
    }

    Index allocate(const Prefix& prefix) {
        const Index index = free_ == nil ? nodes_.append() : std::exchange(free_, nodes_[free_].children[0]);
        nodes_[index].prefix = prefix;
        nodes_[index].children = {nil, nil};
        return index;
    }

    Index place(const Prefix& prefix) {
        Index* link = &root(prefix);
        while (*link != nil) {
            Node* node = &nodes_[*link];
            if (!node->prefix.contains(prefix)) {
                const unsigned shared = prefix.address().common_length(node->prefix.address());
                const Index fork = allocate(Prefix(prefix.address(), std::min(shared, prefix.length())));
                nodes_[fork].children[side(nodes_[fork], node->prefix)] = std::exchange(*link, fork);
                node = &nodes_[fork];
            }
            if (node->prefix.length() == prefix.length()) return *link;
            link = &node->children[side(*node, prefix)];
        }
        return *link = allocate(prefix);
    }

    void collapse(Index& link) {
        Node& node = nodes_[link];
        if (node.used || (node.children[0] != nil && node.children[1] != nil)) return;
        const Index freed = std::exchange(link, node.children[node.children[0] == nil ? 1 : 0]);
        node.children[0] = std::exchange(free_, freed);
    }

    // Returns false once the visitor has stopped.
    template <typename Visitor>
    bool walk(Index at, const std::optional<Prefix>& cursor, Visitor& visit) const {
        if (at == nil) return true;
        const Node& node = nodes_[at];
        const bool passed = cursor && node.prefix <= *cursor;
        if (passed && !node.prefix.contains(*cursor)) return true;
        if (node.used && !passed) {
            if constexpr (std::is_void_v<decltype(visit(node.prefix, node.value))>) {
                visit(node.prefix, node.value);
            } else if (const Visit next = visit(node.prefix, node.value); next != Visit::descend) {
                return next != Visit::stop;
            }
        }
        return walk(node.children[0], cursor, visit) && walk(node.children[1], cursor, visit);
    }

    Nodes nodes_;
    std::array<Index, 2> roots_{nil, nil};
    Index free_ = nil;  // a list through children[0]
};

}  // namespace xbabel::net
