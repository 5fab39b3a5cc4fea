// Hands out the index's memory as nodes, and takes them back once no packet can be in them.
#pragma once

#include "maps.hpp"

namespace xbabel::dataplane {

// A narrow branch consumes 4 bits of an address, and a wide one 8.
enum class NodeKind : std::uint8_t { skip, narrow, wide };

class NodePool {
public:
    explicit NodePool(Maps& maps) : maps_(maps), retired_(maps.options().grace) {}

    // Reclaims and grows. Pointers into the maps do not survive it.
    void make_room();
    bool has_room(std::size_t skips, std::size_t narrow, std::size_t wide) const;
    // The offset in bytes of a zeroed node. There must be room.
    std::uint32_t allocate(NodeKind kind);
    void retire(NodeKind kind, std::uint32_t offset);

    std::uint32_t* at(std::uint32_t offset) const {
        return maps_.program().index().data() + offset / sizeof(std::uint32_t);
    }
    // Null for a slot outside the pool.
    std::uint8_t* hop_byte_of(const std::uint32_t& slot) const;
    std::size_t live_bytes() const { return live_; }

private:
    bool split(NodeKind large, NodeKind small);

    Maps& maps_;
    std::uint32_t end_ = 0;  // of what was ever allocated
    std::size_t live_ = 0;
    std::array<std::vector<std::uint32_t>, 3> free_;
    Quarantine<std::pair<NodeKind, std::uint32_t>> retired_;
};

}  // namespace xbabel::dataplane
