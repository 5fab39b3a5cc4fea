#include "links/neighbour.hpp"

#include "links/interface.hpp"

namespace xbabel::babel {

Neighbour::Neighbour(Interface& on, const net::Address& address)
    : key{on.link().ifindex, address}, interface(&on) {}

std::shared_ptr<const Hop> Neighbour::hop_to(const net::Address& address) {
    auto& last = last_hops_.at(static_cast<std::size_t>(address.family()));
    auto hop = last.lock();
    if (hop == nullptr || hop->address != address || hop->is_void()) {
        hop = std::make_shared<const Hop>(Hop{key.ifindex, address, shared_from_this(), epoch});
        last = hop;
    }
    return hop;
}

Metric Neighbour::measure_rxcost(Time now) const {
    if (presumed_rxcost && now < expires) return *presumed_rxcost;
    const Metric nominal{interface->settings().rxcost};
    if (interface->settings().link_quality) return multicast.expected_cost(nominal);
    return multicast.is_up() || unicast.is_up() ? nominal : infinity;
}

Metric Neighbour::measure_cost() const {
    if (!heard || rxcost.is_infinite() || txcost.is_infinite()) return infinity;
    const InterfaceSettings& settings = interface->settings();
    const std::uint64_t etx = std::max<std::uint64_t>(txcost.value, 256) * rxcost.value / 256;
    const Metric base = settings.link_quality ? Metric::saturated(etx) : txcost;
    // Whatever the neighbour claims, a metric must grow at every hop (RFC 8966 §3.5.2).
    return std::max(base, Metric{1}) + round_trip.penalty(settings);
}

}  // namespace xbabel::babel
