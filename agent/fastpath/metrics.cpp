// The fast path's counters and gauges.
#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/fastpath/fast_path.hpp"

namespace xbabel::fastpath {
namespace {

void report_state(const FastPath::Status& status, metrics::Report& report) {
    report.gauge({"fast_path_active", "1 when the fast path forwards some or all traffic."})
        .set(status.state != "off");
    auto& obstacle =
        report.gauge({"fast_path_obstacle", "1 while the fast path stands aside for this reason."});
    for (const std::string_view reason : Obstacle::reason_names) {
        const auto has_reason = [&](const Obstacle& each) { return name_of(each.reason) == reason; };
        obstacle.set({{"reason", std::string(reason)}}, std::ranges::any_of(status.obstacles, has_reason));
    }
    report.counter(metrics::repairs).set({{"kind", "hook"}}, status.hook_repairs);
    report.counter(metrics::socket_drops).set({{"socket", "neighbours"}}, status.neighbour_resyncs);
}

void report_packets(const dataplane::Counters& counters, metrics::Report& report) {
    auto& passed = report.counter({"kernel_packets", "Packets handed to the kernel.", "to_kernel"});
    for (const auto& each : counters.passed) passed.set({{"reason", std::string(each.reason)}}, each.packets);
    // No packet is counted under this reason, but release 0.1.0 listed it.
    if (!counters.passed.empty()) passed.set({{"reason", "shaper"}}, 0U);
    std::uint64_t urpf_drops = 0;
    for (const auto& port : counters.ports) urpf_drops += port.urpf_drops;
    report.counter({"dropped_packets", "Packets dropped by the fast path.", "dropped"})
        .set({{"reason", "urpf"}}, urpf_drops);
    report.counter({"redirect_failures", "Packets that XDP could not redirect, and passed on."})
        .set(counters.failed_redirects);
}

void report_maps(const std::vector<dataplane::MapUsage>& maps, metrics::Report& report) {
    auto& used = report.gauge({"map_used", "Use of a BPF map: entries, or bytes of the index."});
    auto& limit = report.gauge({"map_limit", "The most that a BPF map can hold."});
    for (const auto& map : maps) {
        const metrics::Labels labels = {{"map", std::string(map.map)}};
        used.set(labels, map.used);
        limit.set(labels, map.limit);
    }
}

}  // namespace

void FastPath::report_to(metrics::Report& report) const {
    report_state(status(), report);
    report_packets(is_loaded() ? dataplane_->counters() : dataplane::Counters(), report);
    report_maps(is_loaded() ? dataplane_->usage() : std::vector<dataplane::MapUsage>(), report);
}

}  // namespace xbabel::fastpath
