#include "links/neighbour.hpp"

#include <cmath>

#include "links/interface.hpp"

namespace xbabel::babel {

namespace {

// Loss alone never costs as much as a draining router adds, nor makes a link unusable.
Metric scaled_by_loss(Metric nominal, double factor) {
    constexpr double dearest = 0x2000;
    return std::max(nominal,
                    Metric::saturated(static_cast<std::uint64_t>(std::min(nominal.value * factor, dearest))));
}

std::uint16_t tag_of(const Interface& interface, const net::Address& address) {
    const std::size_t hash = std::hash<std::string>()(interface.link().name + address.to_string());
    return static_cast<std::uint16_t>(hash % 0xffff + 1);
}

}  // namespace

Neighbour::Neighbour(Interface& on, const net::Address& address)
    : key{on.link().ifindex, address}, interface(&on), tag(tag_of(on, address)) {}

HopRef Neighbour::hop_to(const net::Address& address) {
    auto& last = last_hops_.at(static_cast<std::size_t>(address.family()));
    HopRef hop = last.recall();
    if (hop != nullptr && hop->address == address && !hop->is_void()) return hop;
    return last.make({key.ifindex, address, shared_from_this(), epoch});
}

Metric Neighbour::measure_rxcost(Time now) const {
    if (presumed_rxcost && now < expires) return *presumed_rxcost;
    const Metric nominal{interface->settings().rxcost};
    if (!interface->settings().link_quality)
        return multicast.is_up() || unicast.is_up() ? lasting_rxcost() : infinity;
    if (!multicast.is_alive() || !multicast.has_recent()) return infinity;
    // The short history follows a change quickly, and the long record is less noisy. A radio that has fallen
    // silent is avoided, but stays usable in case there is no other.
    const double loss = (multicast.share_lost() + record.share_lost()) / 2;
    return scaled_by_loss(nominal, (silence.proven ? 16 : 1) / (1 - loss));
}

Metric Neighbour::lasting_rxcost() const {
    const InterfaceSettings& settings = interface->settings();
    return scaled_by_loss({settings.rxcost},
                          settings.link_quality ? 1 / (1 - record.share_lost()) : record.loss_factor());
}

// A successor presumes only the neighbours that have a finite rxcost here, and resets the others.
SavedNeighbour Neighbour::saved_form() const {
    // ETX depends on the share that is lost, and the cost of a wired link on the number.
    const long lost =
        interface->settings().link_quality ? std::lround(record.share_lost() * 64) : record.lost();
    const bool is_usable = rxcost.is_finite() && !is_being_reset() && (heard || record.is_reset());
    return {key.address,
            hello_seqno.value,
            (is_usable ? lasting_rxcost() : infinity).value,
            txcost.value,
            static_cast<std::uint16_t>(lost),
            static_cast<std::uint16_t>(record.is_trusted() ? 0 : record.relapses())};
}

bool Neighbour::is_marginal() const {
    return cost.is_infinite() || record.share_lost() > 0.2 || txcost.value > lowest_txcost.value * 4 / 3 ||
           (!interface->settings().link_quality && is_lossy());
}

bool Neighbour::is_failing() const {
    const InterfaceSettings& settings = interface->settings();
    if (settings.link_quality) return cost.value >= 3 * std::max<int>(settings.rxcost, 256);
    return record.loss_factor() > 6 || txcost.value > 6 * lowest_txcost.value;
}

Metric Neighbour::measure_cost() const {
    if (!heard || is_being_reset() || rxcost.is_infinite() || txcost.is_infinite()) return infinity;
    const InterfaceSettings& settings = interface->settings();
    const std::uint64_t etx = std::max<std::uint64_t>(txcost.value, 256) * rxcost.value / 256;
    // Loss on the way in counts too: updates and the answers to this router's traffic come that way, and
    // babeld's IHUs say nothing of loss on the way out.
    const Metric wired = record.loss_factor() > 1 ? std::max(txcost, rxcost) : txcost;
    const Metric base =
        settings.link_quality
            ? Metric::saturated(std::min<std::uint64_t>(etx, std::max<int>(txcost.value, 0x3000)))
            : wired;
    // Whatever the neighbour claims, a metric must grow at every hop (RFC 8966 §3.5.2).
    return std::max(base, Metric{1}) + round_trip.penalty(settings);
}

}  // namespace xbabel::babel
