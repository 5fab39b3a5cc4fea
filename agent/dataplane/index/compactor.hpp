// Walks the index's trees in the background, packs their nodes again and moves them out of sparse segments.
// Each step replaces one node, so the index is right between any two of them.
#pragma once

#include <absl/functional/function_ref.h>

#include "index/index_nodes.hpp"
#include "routes/bits.hpp"

namespace xbabel::dataplane {

struct Place {
    std::uint32_t table = 0;
    Bits prefix;
};

// Gives a slot's new value. The path to the slot has consumed `depth` bits.
using Edit = absl::FunctionRef<Slot(Slot slot, unsigned depth)>;

class Compactor {
public:
    Compactor(Maps& maps, NodePool& pool, IndexNodes& nodes) : maps_(maps), pool_(pool), nodes_(nodes) {}

    // One slice of a walk, if one is due, through StrideIndex::edit(). True if more work is ready.
    bool advance(absl::FunctionRef<void(const Place&, Edit)> edit);

private:
    struct Walk {
        Clock::time_point due = Clock::time_point::max();
        bool is_running = false;
        bool has_moved = false;
        std::uint32_t next_table = 0;
        std::vector<Place> to_visit;
    };

    bool begin();
    Slot visited(Slot link, const Place& place);

    Maps& maps_;
    NodePool& pool_;
    IndexNodes& nodes_;
    Walk walk_;
    std::size_t branches_compacted_ = 0;  // how many there were when the last walk began
};

}  // namespace xbabel::dataplane
