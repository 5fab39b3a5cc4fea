// A sorted map whose rows never move, as in std::map, at 9 bytes a row where that takes 40 or more. The rows
// lie in blocks, and a B-tree points at them.
#pragma once

#include <absl/container/btree_set.h>

#include <array>
#include <memory>
#include <vector>

#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size)
#define ASAN_UNPOISON_MEMORY_REGION(address, size)
#endif

namespace xbabel::babel {

// To add or erase a row invalidates iterators, but no pointer to another row. The room of an erased row is
// kept for the next.
template <typename Key, typename Value>
class StableMap {
public:
    using Row = std::pair<const Key, Value>;

private:
    struct ByKey {
        using is_transparent = void;
        bool operator()(const Row* a, const Row* b) const { return a->first < b->first; }
        bool operator()(const Row* a, const Key& b) const { return a->first < b; }
        bool operator()(const Key& a, const Row* b) const { return a < b->first; }
    };
    using Index = absl::btree_set<Row*, ByKey>;

    template <typename Seen>
    struct Position {
        typename Index::const_iterator at;

        Seen& operator*() const { return **at; }
        Seen* operator->() const { return *at; }
        Position& operator++() {
            ++at;
            return *this;
        }
        bool operator==(const Position& other) const { return at == other.at; }
    };

public:
    using Iterator = Position<Row>;
    using ConstIterator = Position<const Row>;

    StableMap() = default;
    StableMap(const StableMap&) = delete;
    StableMap& operator=(const StableMap&) = delete;
    ~StableMap() {
        for (Row* row : index_) std::destroy_at(row);
    }

    const Row* find(const Key& key) const {
        const auto found = index_.find(key);
        return found == index_.end() ? nullptr : *found;
    }
    Row* find(const Key& key) { return const_cast<Row*>(std::as_const(*this).find(key)); }

    Row& find_or_add(const Key& key) {
        const auto next = index_.lower_bound(key);
        if (next != index_.end() && (*next)->first == key) return **next;
        Row* row = std::construct_at(take_room(), std::piecewise_construct, std::tie(key), std::tuple());
        index_.insert(next, row);
        return *row;
    }

    // Returns the next position.
    Iterator erase(Iterator position) {
        Row* row = *position.at;
        const auto next = index_.erase(position.at);
        std::destroy_at(row);
        give_back(row);
        return {next};
    }

    Iterator begin() { return {index_.begin()}; }
    Iterator end() { return {index_.end()}; }
    Iterator upper_bound(const Key& key) { return {index_.upper_bound(key)}; }
    ConstIterator begin() const { return {index_.begin()}; }
    ConstIterator end() const { return {index_.end()}; }
    ConstIterator upper_bound(const Key& key) const { return {index_.upper_bound(key)}; }
    std::size_t size() const { return index_.size(); }

private:
    union Room {
        [[gnu::packed]] Room* next_free;  // so that a room is no larger than a row
        alignas(Row) std::array<std::byte, sizeof(Row)> bytes;
    };
    static_assert(sizeof(Room) == sizeof(Row));
    using Block = std::array<Room, 64>;

    Row* take_room() {
        if (free_ == nullptr) {
            Block& block = *blocks_.emplace_back(std::make_unique<Block>());
            for (auto room = block.rbegin(); room != block.rend(); ++room) give_back(&*room);
        }
        ASAN_UNPOISON_MEMORY_REGION(free_, sizeof(Room));
        Room* next = free_->next_free;
        return reinterpret_cast<Row*>(std::exchange(free_, next));
    }

    // Queues point at rows, so AddressSanitizer is told which are gone.
    void give_back(void* room) {
        free_ = new (room) Room{free_};
        ASAN_POISON_MEMORY_REGION(room, sizeof(Room));
    }

    std::vector<std::unique_ptr<Block>> blocks_;
    Room* free_ = nullptr;
    Index index_;
};

}  // namespace xbabel::babel
