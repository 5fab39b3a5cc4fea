#include "apply/maps.hpp"

#include <utility>

namespace xbabel::fastpath {

Maps::Maps(dataplane::Dataplane& dataplane)
    : dataplane_(dataplane),
      neighbours_(
          [this](std::uint32_t ifindex, const net::Address& address, std::optional<net::MacAddress> mac) {
              if (!devices_.contains(ifindex)) return;
              if (mac) return dataplane_.set_neighbour({ifindex, address}, *mac);
              dataplane_.remove_neighbour({ifindex, address});
          }) {}

std::set<std::uint32_t> Maps::apply(const Plan& plan) {
    if (std::exchange(bypass_, plan.bypass) != plan.bypass) dataplane_.set_bypass(bypass_);
    for (const net::Family family : net::families) {
        const dataplane::Policy& policy = plan.policy[family].policy;
        if (std::exchange(policy_[family], policy) != policy) dataplane_.set_policy(family, policy);
    }
    std::erase_if(devices_, [&](const auto& each) {
        const auto link = plan.links.find(each.first);
        const bool is_unwanted = link == plan.links.end() || !link->second.wants_device;
        if (is_unwanted) dataplane_.remove_device(each.first);
        return is_unwanted;
    });
    std::set<std::uint32_t> refused;
    for (const auto& [index, link] : plan.links) {
        const auto written = devices_.find(index);
        if (!link.wants_device || (written != devices_.end() && written->second == link.device)) continue;
        if (!dataplane_.set_device(link.device)) {
            refused.insert(index);
        } else if (devices_.insert_or_assign(index, link.device).second) {
            neighbours_.replay(index);
        }
    }
    return refused;
}

// The kernel does not see what the fast path forwards, so it would never check these entries again.
void Maps::tend_neighbours() {
    for (const dataplane::NeighbourAddress& used : dataplane_.take_used_neighbours())
        neighbours_.mark_used(used.ifindex, used.address);
    // One attempt spares the first packets a wait. After it, traffic makes the kernel ask.
    std::set<dataplane::NeighbourAddress> unresolved;
    for (const dataplane::NeighbourAddress& gateway : dataplane_.unresolved_gateways()) {
        if (!asked_gateways_.contains(gateway)) neighbours_.resolve(gateway.ifindex, gateway.address);
        unresolved.insert(gateway);
    }
    asked_gateways_ = std::move(unresolved);
}

}  // namespace xbabel::fastpath
