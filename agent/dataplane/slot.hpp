// The fields of a slot of the index, which layout.h describes.
#pragma once

#include <cstdint>

#include "xbabel/dataplane/layout.h"

namespace xbabel::dataplane {

using Slot = std::uint32_t;

inline constexpr unsigned nibble = 4;
inline constexpr unsigned byte = 8;
inline constexpr unsigned longest_skip = 60;
// Longer than any prefix, so that nothing replaces it.
inline constexpr Slot in_trie = 255U << XB_SLOT_LENGTH_AT | XB_IS_IN_TRIE << XB_SLOT_KIND_AT;

constexpr bool is_link(Slot slot) { return (slot & XB_SLOT_LINK) != 0; }
constexpr bool is_skip(Slot link) { return (link & XB_SLOT_SKIP) != 0; }
constexpr unsigned width_of(Slot link) { return 64 - (link & XB_SLOT_SHIFT); }
constexpr std::uint32_t offset_of(Slot link) { return (link >> XB_SLOT_OFFSET_AT) * 16; }
constexpr unsigned length_of(Slot answer) { return answer >> XB_SLOT_LENGTH_AT; }
constexpr bool is_narrow(Slot slot) { return is_link(slot) && !is_skip(slot) && width_of(slot) == nibble; }

}  // namespace xbabel::dataplane
