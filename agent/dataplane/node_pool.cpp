#include "node_pool.hpp"

#include <cstring>

namespace xbabel::dataplane {
namespace {

// By kind. Multiples of 16 keep each skip node within one cache line.
constexpr std::array<std::uint32_t, 3> node_sizes = {sizeof(XbSkipNode), 80, 1040};

}  // namespace

void NodePool::make_room() {
    // More than one change retires, so that the backlog shrinks.
    for (int budget = 64; budget > 0; --budget) {
        const auto node = retired_.take_released();
        if (!node) break;
        free_[static_cast<std::size_t>(node->first)].push_back(node->second);
    }
    maps_.make_room(end_);
    if (!has_room(0, 1, 0)) split(NodeKind::wide, NodeKind::narrow);
    if (!has_room(2, 1, 0) && !split(NodeKind::wide, NodeKind::skip) && has_room(0, 2, 0))
        split(NodeKind::narrow, NodeKind::skip);
}

// A full pool must be able to use what nodes of another size have left. Each size divides the larger ones.
bool NodePool::split(NodeKind large, NodeKind small) {
    auto& spare = free_[static_cast<std::size_t>(large)];
    if (spare.empty()) return false;
    const auto kind = static_cast<std::size_t>(small);
    for (std::uint32_t at = 0; at < node_sizes[static_cast<std::size_t>(large)]; at += node_sizes[kind])
        free_[kind].push_back(spare.back() + at);
    spare.pop_back();
    return true;
}

bool NodePool::has_room(std::size_t skips, std::size_t narrow, std::size_t wide) const {
    const std::array counts = {skips, narrow, wide};
    std::size_t end = end_;
    for (std::size_t kind = 0; kind < counts.size(); ++kind) {
        end += (counts[kind] - std::min(counts[kind], free_[kind].size())) * node_sizes[kind];
    }
    return end <= maps_.program().index().size_bytes();
}

std::uint32_t NodePool::allocate(NodeKind kind) {
    const std::uint32_t size = node_sizes[static_cast<std::size_t>(kind)];
    auto& free = free_[static_cast<std::size_t>(kind)];
    live_ += size;
    if (free.empty()) {
        // Wide nodes are cut in runs, so that their hop bytes fill whole pages.
        constexpr std::size_t run = 32;
        for (auto count = kind == NodeKind::wide && has_room(64, 0, run) ? run : 1; count > 0; --count) {
            free.push_back(std::exchange(end_, end_ + size));
        }
    }
    const std::uint32_t offset = free.back();
    free.pop_back();
    std::memset(at(offset), 0, size);
    return offset;
}

std::uint8_t* NodePool::hop_byte_of(const std::uint32_t& slot) const {
    const auto offset = reinterpret_cast<std::uintptr_t>(&slot) - reinterpret_cast<std::uintptr_t>(at(0));
    return offset < end_ ? &maps_.program().hop_bytes()[offset / sizeof(slot)] : nullptr;
}

void NodePool::retire(NodeKind kind, std::uint32_t offset) {
    live_ -= node_sizes[static_cast<std::size_t>(kind)];
    retired_.add({kind, offset});
}

}  // namespace xbabel::dataplane
