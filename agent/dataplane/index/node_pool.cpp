#include "index/node_pool.hpp"

#include <algorithm>

namespace xbabel::dataplane {
namespace {

std::uint32_t segment_bytes_for(std::size_t first_pool) {
    return static_cast<std::uint32_t>(std::min(first_pool, std::max<std::size_t>(first_pool / 32, 2048)));
}

std::uint32_t aligned(std::uint32_t bytes) {
    return (bytes + XB_NODE_ALIGNMENT - 1) / XB_NODE_ALIGNMENT * XB_NODE_ALIGNMENT;
}

}  // namespace

NodePool::NodePool(Maps& maps)
    : maps_(maps),
      segment_bytes_(segment_bytes_for(maps.program().index().size())),
      retired_(maps.options().grace) {}

void NodePool::make_room(Purpose purpose) {
    purpose_ = purpose;
    failed_ = false;
    while (const auto number = retired_.take_released()) free_.insert(*number);
    if (free_.size() >= std::max<std::size_t>(segments_.size() / 8, 2)) return;
    // A change makes two branches at most, and each may start a segment.
    maps_.make_room(segments_.size() * segment_bytes_, free_.size() < 2 ? 2 * segment_bytes_ : 0);
}

// With those that the pool may yet grow by.
std::size_t NodePool::spare_segments(Purpose purpose) const {
    const std::size_t most = maps_.options().index_bytes / segment_bytes_;
    const std::size_t allowed = purpose == Purpose::move ? most : most - most / 8;
    return allowed - std::min(allowed, segments_.size() - free_.size());
}

bool NodePool::fits_open_segment(std::uint32_t bytes) const {
    return open_ && segments_[*open_].used + bytes <= segment_bytes_;
}

bool NodePool::has_room(std::uint32_t bytes) const {
    if (fits_open_segment(bytes)) return true;
    return bytes <= segment_bytes_ && spare_segments(purpose_) > 0 &&
           (!free_.empty() || segments_.size() < maps_.program().index().size() / segment_bytes_);
}

std::optional<std::uint32_t> NodePool::allocate(std::uint32_t bytes) {
    bytes = aligned(bytes);
    if (failed_) return std::nullopt;
    failed_ = !has_room(bytes);
    if (!fits_open_segment(bytes)) close_segment();
    if (failed_) return std::nullopt;
    if (free_.empty() && !open_) {
        free_.insert(static_cast<std::uint32_t>(segments_.size()));
        segments_.emplace_back();
    }
    const std::uint32_t number = open_ ? *open_ : free_.extract(free_.begin()).value();
    open_ = number;
    Segment& segment = segments_[number];
    segment.live += bytes;
    live_ += bytes;
    return number * segment_bytes_ + std::exchange(segment.used, segment.used + bytes);
}

void NodePool::retire(std::uint32_t offset, std::uint32_t bytes) {
    bytes = aligned(bytes);
    const std::uint32_t number = offset / segment_bytes_;
    segments_[number].live -= bytes;
    live_ -= bytes;
    dead_ += bytes;
    if (number != open_) release_if_empty(number);
}

void NodePool::close_segment() {
    if (const auto number = std::exchange(open_, std::nullopt)) release_if_empty(*number);
}

void NodePool::release_if_empty(std::uint32_t number) {
    if (segments_[number].live > 0) return;
    dead_ -= std::exchange(segments_[number], {}).used;
    retired_.add(number);
}

void NodePool::choose_sparse_segments() {
    close_segment();
    std::vector<Segment*> sparse;
    for (Segment& segment : segments_) {
        segment.to_empty = false;
        if (segment.used - segment.live > segment.used / 8) sparse.push_back(&segment);
    }
    std::ranges::sort(sparse, {}, &Segment::live);
    std::size_t wanted = 0;
    for (Segment* segment : sparse) {
        wanted += segment->live;
        segment->to_empty = wanted <= spare_segments(Purpose::move) * segment_bytes_ / 2;
    }
}

}  // namespace xbabel::dataplane
