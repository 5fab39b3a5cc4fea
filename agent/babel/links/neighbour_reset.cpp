#include "links/neighbour_reset.hpp"

namespace xbabel::babel {
namespace {

// RFC 8966 §3.7.2 allows five copies of an update.
constexpr int reset_tries = 5;
constexpr Duration reset_gap = 100ms;

}  // namespace

void NeighbourReset::begin(Neighbour& neighbour) {
    // babeld keeps a route for six intervals, and a pause makes those longer.
    const Duration lifetime = 6 * (neighbour.interface->settings().update_interval + 15s);
    if (context_.now() > context_.started() + lifetime && !neighbour.is_being_reset()) return;
    neighbour.reset = {reset_tries, context_.new_opaque()};
    send(neighbour);
}

void NeighbourReset::retry(Neighbour& neighbour) {
    if (--neighbour.reset.tries_left > 0) {
        send(neighbour);
    } else {
        neighbour.reset = {};
    }
}

bool NeighbourReset::on_ack(Neighbour& neighbour, std::uint16_t opaque) {
    if (!neighbour.is_being_reset() || opaque != neighbour.reset.opaque) return false;
    neighbour.reset = {};
    return true;
}

// It leaves at once, and so ahead of any update that it would otherwise undo.
void NeighbourReset::send(Neighbour& neighbour) {
    wire::Builder packet = outbox_.new_packet(*neighbour.interface);
    packet.add(wire::WildcardRetraction{});
    packet.add(wire::AckRequest{neighbour.reset.opaque, Interval(1)});
    outbox_.send(*neighbour.interface, neighbour.key.address, packet.body());
    neighbour.reset.next = context_.now() + reset_gap;
}

}  // namespace xbabel::babel
