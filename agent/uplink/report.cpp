// The uplinks' state in words and in metrics.
#include "xbabel/net/text.hpp"
#include "xbabel/uplink/uplinks.hpp"

namespace xbabel::uplink {

std::string Uplinks::explain(const Line& line) const {
    if (line.ifindex == 0) return "there is no such interface";
    if (!line.has_carrier) return "it has no carrier";
    if (!line.route) return "it has no default route";

    std::vector<std::string> parts;
    if (line.state == State::recovering) parts.emplace_back("it must keep working for a while");
    if (line.state == State::failed) {
        const bool is_own = &health_of(line) == &line.health;
        parts.push_back(!is_own ? fmt::format("its {} has failed", net::name_of(sibling_of(line).family))
                        : line.targets.empty() ? "its link keeps dropping"
                                               : "no target answers");
    }
    if (line.state != State::up && line.in_service) parts.emplace_back("it stays, as no uplink works");
    if (line.is_refused) parts.emplace_back("the kernel refused one of its routes");
    if (!line.socket_error.empty()) {
        parts.push_back("it is not probed: " + line.socket_error);
    } else if (!line.targets.empty() && line.probe_addresses == 0) {
        parts.emplace_back("it is not probed: this machine has no address on it or in its sources");
    } else if (!line.send_error.empty()) {
        parts.push_back("probes cannot be sent: " + line.send_error);
    }
    return fmt::to_string(fmt::join(parts, "; "));
}

void Uplinks::report_to(metrics::Report& report) const {
    auto& up = report.gauge({"uplink_up", "Whether an uplink has a default route and passes its probes."});
    auto& plain = report.gauge({"uplink_default", "Whether an uplink is the plain default."});
    auto& failures = report.counter({"uplink_failures", "Times that an uplink failed or lost its link."});
    auto& loss = report.gauge({"uplink_probe_loss_ratio", "The share of the last 20 probes that was lost."});
    auto& round_trip =
        report.gauge({"uplink_probe_rtt_seconds", "The mean round-trip time of the last 20 probes."});
    for (const Line& line : lines_) {
        if (!is_shown(line)) continue;
        const metrics::Labels labels{{"interface", net::printable(line.interface)},
                                     {"family", std::string(net::name_of(line.family))}};
        up.set(labels, line.state == State::up);
        plain.set(labels, line.is_default);
        failures.set(labels, line.health.failures());
        for (const auto& [target, log] : line.targets) {
            metrics::Labels of_target = labels;
            of_target.emplace_back("target", target.to_string());
            if (const auto share = log.loss()) loss.set(of_target, *share);
            if (const auto time = log.round_trip())
                round_trip.set(of_target, std::chrono::duration<double>(*time).count());
        }
    }
    report.gauge({"uplink_unassigned_prefixes", "Delegated prefixes whose uplink is not known."})
        .set(unassigned_.size());
}

}  // namespace xbabel::uplink
