#include "xbabel/fib/attribute_pool.hpp"

namespace xbabel::fib {

bool AttributePool::assign(Id& id, const Attributes& attributes) {
    if (id != none && (*this)[id] == attributes) return false;
    const auto [entry, is_new] = entries_.try_emplace(attributes);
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

void AttributePool::release(Id& id) {
    if (id == none) return;
    if (const auto entry = by_id_[id - 1]; --entry->second.count == 0) {
        entries_.erase(entry);
        free_.push_back(id);
    }
    id = none;
}

}  // namespace xbabel::fib
