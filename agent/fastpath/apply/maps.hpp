// Writes the plan's devices, policy rules and bypass list into the maps, and keeps the devices' neighbours
// there.
#pragma once

#include "plan/plan.hpp"
#include "xbabel/kernel/neighbours.hpp"

namespace xbabel::fastpath {

class Maps {
public:
    // Throws std::system_error.
    explicit Maps(dataplane::Dataplane& dataplane);

    // Returns the links for whose devices there is no room.
    std::set<std::uint32_t> apply(const Plan& plan);

    kernel::NeighbourCache& neighbours() { return neighbours_; }
    const kernel::NeighbourCache& neighbours() const { return neighbours_; }
    // Call twice a second.
    void tend_neighbours();

private:
    dataplane::Dataplane& dataplane_;
    kernel::NeighbourCache neighbours_;
    std::set<dataplane::NeighbourAddress> asked_gateways_;

    // As they were written.
    std::map<std::uint32_t, dataplane::Device> devices_;
    ByFamily<dataplane::Policy> policy_;
    std::vector<net::Prefix> bypass_;
};

}  // namespace xbabel::fastpath
