// A vector for what a pair usually has one of. A single element lies in place, and the vector is one byte
// larger than that. absl::InlinedVector adds eight bytes and their alignment, which a million pairs feel.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <span>
#include <type_traits>

namespace xbabel::babel {

// To add an element may move them all. To erase one moves only those after it.
template <typename T>
class Few {
    static_assert(std::is_nothrow_move_constructible_v<T>);

public:
    Few() : many_{} {}
    Few(const Few&) = delete;
    Few& operator=(const Few&) = delete;
    ~Few() { clear(); }

    std::size_t size() const { return is_single_ ? 1 : many_.size; }
    bool empty() const { return size() == 0; }
    T* begin() { return is_single_ ? &single_ : many_.elements; }
    T* end() { return begin() + size(); }
    const T* begin() const { return is_single_ ? &single_ : many_.elements; }
    const T* end() const { return begin() + size(); }

    T& push_back(T element) {
        if (!is_single_ && many_.capacity == 0) {
            is_single_ = true;
            return *std::construct_at(&single_, std::move(element));
        }
        if (is_single_ || many_.size == many_.capacity) grow();
        return *std::construct_at(many_.elements + many_.size++, std::move(element));
    }

    void erase(const T* element) {
        T* gap = begin() + (element - begin());
        std::move(gap + 1, end(), gap);
        truncate(size() - 1);
    }

    template <typename Test>
    void erase_if(Test test) {
        truncate(std::remove_if(begin(), end(), test) - begin());
    }

private:
    // Packed, so that it does not raise the alignment of a T without pointers.
    struct [[gnu::packed]] Many {
        T* elements;
        std::uint32_t size;
        std::uint32_t capacity;
    };

    void grow() {
        const auto count = static_cast<std::uint32_t>(size());
        const std::uint32_t capacity = count + (count + 1) / 2;
        T* elements = std::allocator<T>().allocate(capacity);
        std::uninitialized_move(begin(), end(), elements);
        clear();
        many_ = {elements, count, capacity};
    }

    void truncate(std::size_t count) {
        if (count == 0) return clear();
        std::destroy(begin() + count, end());
        if (!is_single_) many_.size = static_cast<std::uint32_t>(count);
    }

    void clear() {
        std::destroy(begin(), end());
        if (!is_single_ && many_.capacity != 0)
            std::allocator<T>().deallocate(many_.elements, many_.capacity);
        is_single_ = false;
        many_ = {};
    }

    union {
        T single_;
        Many many_;
    };
    bool is_single_ = false;
};

}  // namespace xbabel::babel
