// The agent's access to the permits, in memory that packets read and write at the same time.
#pragma once

#include <span>

#include "xbabel/dataplane/flow_layout.h"
#include "xbabel/dataplane/flow_table.hpp"

namespace xbabel::dataplane {

net::Tuple tuple_of(const XbTuple& stored);

class Permits {
public:
    static std::size_t bytes_for(std::uint32_t buckets);

    // Maps the table into memory.
    Permits(int map, std::uint32_t buckets);
    Permits(const Permits&) = delete;
    ~Permits();

    XbFlowState& state() const { return *state_; }
    std::uint32_t buckets() const { return static_cast<std::uint32_t>(buckets_.size()); }

    void revoke(const net::Tuple& arriving);
    // One pass over this range of positions. It frees the permits of the flows that have ended or long been
    // idle.
    std::vector<IdleConnection> age(std::uint32_t first, std::uint32_t end);
    std::vector<IdleConnection> unfinished() const;
    // Nothing unless there is a permit of the present generation.
    std::optional<Flow> current_flow(std::uint32_t position) const;
    std::uint32_t capacity() const { return static_cast<std::uint32_t>(permits_.size()); }
    // No permit has ever been at this position or beyond.
    std::uint32_t end() const;
    std::uint64_t used() const;

private:
    Flow flow_at(std::size_t position) const;
    std::uint64_t hash_of(const net::Tuple& tuple) const;
    std::optional<std::uint32_t> find(const net::Tuple& arriving) const;
    std::optional<std::uint32_t> other_direction(std::uint32_t position) const;
    void add_idle(std::uint32_t position, std::optional<std::uint32_t> other,
                  std::vector<IdleConnection>& connections) const;
    void note_taken();
    void clear_shortcut(std::uint64_t hash, std::uint32_t position);
    void release(std::uint32_t position, const net::Tuple& arriving);

    XbFlowState* state_ = nullptr;
    std::span<XbBucket> buckets_;
    std::span<XbPermit> permits_;
    std::span<XbPermitDetails> details_;
    std::span<__u32> ring_;
    // Spares age() a look at the permits that are waiting in the ring.
    std::vector<bool> in_ring_;
    std::uint64_t ring_noted_ = 0;
};

}  // namespace xbabel::dataplane
