#include "links/silence.hpp"

#include <utility>

namespace xbabel::babel {
namespace {

// A wired link that is wrongly judged goes down. A radio only becomes dear, so it is judged sooner.
constexpr double wired_doubt = 1e-4;
constexpr double radio_doubt = 3e-3;

}  // namespace

void SilenceDetector::count_missed_hellos(Neighbour& neighbour) {
    const Time now = context_.now();
    const InterfaceSettings& settings = neighbour.interface->settings();
    Neighbour::Silence& silence = neighbour.silence;
    if (neighbour.multicast.deadline() <= now) {
        ++silence.hellos;
        const double chance = neighbour.record.chance_of_silence(silence.hellos, silence.probes);
        if (!silence.proven && silence.hellos >= 2 &&
            chance < (settings.link_quality ? radio_doubt : wired_doubt)) {
            silence.proven = true;
            if (settings.link_quality && neighbour.cost.is_finite()) neighbour.record.note_failure(now);
        }
        // Radios miss Hellos all the time, so only those that carry traffic are worth the airtime.
        const bool probes = !settings.probe_mtu && (!settings.link_quality || neighbour.selected_routes != 0);
        // By half an interval after the first miss, a second Hello is overdue as well.
        const bool waits = settings.link_quality && silence.hellos == 1;
        silence.next_probe = probes ? now + (waits ? neighbour.multicast.interval() / 2 : 0s) : never;
    }
    neighbour.multicast.expire(now, !silence.proven && !settings.probe_mtu);
    neighbour.unicast.expire(now, false);
}

void SilenceDetector::probe(Neighbour& neighbour) {
    Interface& interface = *neighbour.interface;
    neighbour.silence.next_probe = never;
    if (neighbour.silence.proven || neighbour.cost.is_infinite()) return;
    const Duration gap = neighbour.multicast.interval() /
                         (interface.settings().link_quality || interface.is_crowded() ? 8 : 12);
    outbox_.add_for(interface, neighbour.key.address,
                    wire::AckRequest{context_.new_opaque(), to_interval(gap)});
    ++neighbour.silence.probes;
    neighbour.silence.next_probe = context_.now() + gap;
}

void SilenceDetector::end_silence(Neighbour& neighbour) const {
    if (std::exchange(neighbour.silence, {}).proven && neighbour.cost.is_finite()) note_recovery(neighbour);
}

// A wire that is there for a second scheduled Hello is there to stay. A radio may only be passing by.
void SilenceDetector::note_recovery(Neighbour& neighbour) const {
    const InterfaceSettings& settings = neighbour.interface->settings();
    neighbour.record.note_recovery(
        context_, settings.link_quality ? context_.probation(1) : settings.hello_interval / 2);
}

}  // namespace xbabel::babel
