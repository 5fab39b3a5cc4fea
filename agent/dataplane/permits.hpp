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
    // Frees the ways of these buckets whose lease ended before `jiffies`, and returns how many stay in use.
    // `idle_tcp` is as FlowTable::tick() describes it.
    std::uint32_t expire(std::uint32_t first, std::uint32_t end, std::uint64_t jiffies,
                         std::vector<net::Tuple>& idle_tcp);
    // Those of the present generation.
    void list(std::uint32_t bucket, std::vector<Flow>& flows) const;

private:
    Flow flow_at(std::size_t position) const;

    XbFlowState* state_ = nullptr;
    std::span<XbBucket> buckets_;
    std::span<XbPermit> permits_;
    std::span<XbPermitDetails> details_;
};

}  // namespace xbabel::dataplane
