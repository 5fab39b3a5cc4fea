// Stores each distinct value once, so that the entries of a large table need only hold its number.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

namespace xbabel::net {

// Values never move. Numbers are dense, and are used again once nothing holds them.
template <typename T>
class Pool {
public:
    using Id = std::uint32_t;
    static constexpr Id none = 0;

    Pool() = default;
    Pool(Pool&&) noexcept = default;
    Pool& operator=(Pool&&) noexcept = default;

    // Points `id` at `value`, releasing what it held. Returns whether that changed it.
    bool assign(Id& id, const T& value) {
        if (id != none && (*this)[id] == value) return false;
        const auto [entry, is_new] = entries_.try_emplace(value);
        if (is_new && free_.empty()) {
            by_id_.push_back(entry);
            entry->second.id = static_cast<Id>(by_id_.size());
        } else if (is_new) {
            entry->second.id = free_.back();
            by_id_[free_.back() - 1] = entry;
            free_.pop_back();
        }
        ++entry->second.count;
        release(id);
        id = entry->second.id;
        return true;
    }

    // Sets `id` to none.
    void release(Id& id) {
        if (id == none) return;
        if (const auto entry = by_id_[id - 1]; --entry->second.count == 0) {
            entries_.erase(entry);
            free_.push_back(id);
        }
        id = none;
    }

    const T& operator[](Id id) const { return by_id_[id - 1]->first; }
    template <typename Visitor>
    void for_each(Visitor visit) const {
        for (const auto& [value, use] : entries_) visit(value);
    }
    std::size_t size() const { return entries_.size(); }

private:
    struct Use {
        Id id = none;
        std::uint32_t count = 0;
    };

    std::map<T, Use> entries_;
    std::vector<typename std::map<T, Use>::iterator> by_id_;
    std::vector<Id> free_;
};

}  // namespace xbabel::net
