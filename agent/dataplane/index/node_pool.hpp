// Hands out the index's memory. Nodes of any size follow each other in a segment, and a segment is used again
// once all its nodes are gone and no packet can still be in them. To get there, the last nodes of a sparse
// segment are moved out.
#pragma once

#include <set>

#include "loading/maps.hpp"

namespace xbabel::dataplane {

class NodePool {
public:
    // An eighth of the segments is kept for moves, or a full pool could never be compacted.
    enum class Purpose : std::uint8_t { edit, move };

    explicit NodePool(Maps& maps);

    // Starts a change: reclaims and grows. Pointers into the maps do not survive it.
    void make_room(Purpose purpose);
    bool has_room(std::uint32_t bytes) const;
    // Gives an offset in bytes. After one failure, it fails until the next change starts.
    std::optional<std::uint32_t> allocate(std::uint32_t bytes);
    bool has_failed() const { return failed_; }
    void retire(std::uint32_t offset, std::uint32_t bytes);
    void* at(std::uint32_t offset) const { return &maps_.program().index()[offset]; }

    // Chooses the segments to empty: the sparsest, as far as their nodes fit elsewhere.
    void choose_sparse_segments();
    bool should_move(std::uint32_t offset) const { return segments_[offset / segment_bytes_].to_empty; }

    std::size_t live_bytes() const { return live_; }
    // Of retired nodes whose segments are still in use.
    std::size_t dead_bytes() const { return dead_; }
    std::size_t segment_bytes() const { return segment_bytes_; }

private:
    struct Segment {
        std::uint32_t used = 0;
        std::uint32_t live = 0;
        bool to_empty = false;
    };

    std::size_t spare_segments(Purpose purpose) const;
    bool fits_open_segment(std::uint32_t bytes) const;
    void close_segment();
    void release_if_empty(std::uint32_t number);

    Maps& maps_;
    std::uint32_t segment_bytes_;
    std::vector<Segment> segments_;      // all that were ever used
    std::optional<std::uint32_t> open_;  // the one that new nodes go to
    std::set<std::uint32_t> free_;
    Quarantine<std::uint32_t> retired_;
    std::size_t live_ = 0;
    std::size_t dead_ = 0;
    Purpose purpose_ = Purpose::edit;
    bool failed_ = false;
};

}  // namespace xbabel::dataplane
