// The rules for memory that packets read while the agent writes it.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <utility>
#include <vector>

namespace xbabel::dataplane {

using Clock = std::chrono::steady_clock;

// One store, which no packet sees before the stores that precede it.
template <typename T>
void publish(T& target, std::type_identity_t<T> value) {
    std::atomic_ref(target).store(value, std::memory_order_release);
}

// Holds what was unlinked until no packet can still be reading it.
template <typename T>
class Quarantine {
public:
    explicit Quarantine(Clock::duration grace) : grace_(grace) {}

    void add(T item) { items_.emplace_back(Clock::now() + grace_, std::move(item)); }

    std::optional<T> take_released() {
        if (items_.empty() || Clock::now() < items_.front().first) return std::nullopt;
        T item = std::move(items_.front().second);
        items_.pop_front();
        return item;
    }

private:
    Clock::duration grace_;
    std::deque<std::pair<Clock::time_point, T>> items_;
};

}  // namespace xbabel::dataplane
