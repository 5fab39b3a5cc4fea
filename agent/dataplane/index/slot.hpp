// The fields of a slot of the index, which layout.h describes.
#pragma once

#include <cstdint>

#include "xbabel/dataplane/layout.h"

namespace xbabel::dataplane {

using Slot = std::uint32_t;

inline constexpr unsigned stride = 8;  // the bits that a branch consumes; a skip consumes a multiple
inline constexpr unsigned longest_skip = 56;
inline constexpr Slot in_trie = XB_IS_IN_TRIE << XB_SLOT_KIND_AT;

constexpr bool is_link(Slot slot) { return (slot & XB_SLOT_LINK) != 0; }
constexpr bool is_skip(Slot link) { return (link & XB_SLOT_SKIP) != 0; }
constexpr bool is_packed(Slot link) { return (link & XB_SLOT_PACKED) != 0; }
constexpr bool is_wide(Slot link) { return !is_skip(link) && !is_packed(link); }
constexpr bool has_hop_bytes(Slot link) { return (link & XB_SLOT_HOP_BYTES) != 0; }
constexpr unsigned width_of(Slot link) { return is_skip(link) ? 64 - (link & XB_SLOT_SHIFT) : stride; }
constexpr std::uint32_t offset_of(Slot link) { return (link >> XB_SLOT_OFFSET_AT) * XB_NODE_ALIGNMENT; }

}  // namespace xbabel::dataplane
