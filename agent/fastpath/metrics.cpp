// The fast path's counters and gauges.
#include <algorithm>

#include "status.hpp"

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
    for (const auto& device : counters.devices) urpf_drops += device.urpf_drops;
    report.counter({"dropped_packets", "Packets dropped by the fast path.", "dropped"})
        .set({{"reason", "urpf"}}, urpf_drops);
    report.counter({"redirect_failures", "Packets that XDP could not redirect, and passed on."})
        .set(counters.failed_redirects);
    report.counter({"helper_packets", "Accelerated packets whose route came from bpf_fib_lookup."})
        .set(counters.by_helper);
}

void report_maps(const std::vector<dataplane::MapUsage>& maps, metrics::Report& report) {
    auto& used = report.gauge({"map_used", "Use of a BPF map: entries, or bytes of the index."});
    auto& limit = report.gauge({"map_limit", "The most that a BPF map can hold."});
    auto& entries = report.gauge({"map_entries", "Entries in a BPF map."});
    auto& most_entries = report.gauge({"map_entries_limit", "The most entries that a BPF map can hold."});
    auto& bytes = report.gauge({"index_bytes", "Memory that the index uses."});
    auto& most_bytes = report.gauge({"index_limit_bytes", "The most memory that the index can use."});
    for (const auto& map : maps) {
        const metrics::Labels labels = {{"map", std::string(map.map)}};
        used.set(labels, map.used);
        limit.set(labels, map.limit);
        if (map.map == "index_bytes") {
            bytes.set(map.used);
            most_bytes.set(map.limit);
        } else {
            entries.set(labels, map.used);
            most_entries.set(labels, map.limit);
        }
    }
}

void report_offload(const FlowOffload* offload, std::string_view state, metrics::Report& report) {
    report.gauge({"flow_offload_active", "1 when flow offload is on and the rules allow some or all of it."})
        .set(state == "allowed" || state == "partial");
    report.gauge({"flows", "Flows that have a place in the table of permits. A connection is two."})
        .set(offload != nullptr ? offload->table().used() : 0);
    report.gauge({"flows_limit", "The size of the table of permits."})
        .set(offload != nullptr ? offload->table().capacity() : 0);
    auto& results =
        report.counter({"permit_decisions", "Packets by which a flow could have got or renewed its permit."});
    for (const auto& [result, count] :
         dataplane::FlowTable::results_of(offload != nullptr ? &offload->table() : nullptr))
        results.set({{"result", std::string(result)}}, count);
    report.counter(metrics::socket_drops)
        .set({{"socket", "conntrack"}}, offload != nullptr ? offload->lost_events() : 0);
}

}  // namespace

void report_metrics(const FastPath::Status& state, Reconciler* loaded, metrics::Report& report) {
    report_state(state, report);
    report.counter({"self_checks", "Answers of the maps that were compared with the kernel's."})
        .set(loaded != nullptr ? loaded->self_check().checks() : 0);
    report.gauge({"withheld_destinations", "Destinations left to the kernel, as it disagrees with the maps."})
        .set(loaded != nullptr ? loaded->self_check().withheld() : 0);
    report_offload(loaded != nullptr ? loaded->offload() : nullptr, state.flow_offload, report);
    report_packets(loaded != nullptr ? loaded->dataplane().counters() : dataplane::Counters(), report);
    report_maps(loaded != nullptr ? loaded->dataplane().usage() : std::vector<dataplane::MapUsage>(), report);
}

}  // namespace xbabel::fastpath
