#include "metrics.hpp"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <bit>

namespace xbabel::control {
namespace {

// Counted from the oldest Hello heard, so that a new neighbour does not look lossy.
double share_heard(std::uint16_t reach) {
    return reach == 0 ? 0 : static_cast<double>(std::popcount(reach)) / (16 - std::countr_zero(reach));
}

// The next three functions add what JSON has already as a field of the status or a column of a table.
void report_status(const StatusView& status, metrics::Report& report) {
    report.gauge({"build_info", "Always 1; the labels describe the agent."})
        .set({{"version", XBABEL_VERSION}, {"router_id", status.router_id}}, 1);
    report.gauge({"uptime_seconds", "Time since the agent started."}).set(status.uptime);
    report.gauge({"ready", "1 when /readyz succeeds."})
        .set(status.state == "running" && status.not_ready.empty());
    report.gauge({"last_reload_successful", "0 while a refused file is not the one in force."})
        .set(status.reload_error.empty());
}

void report_interfaces(const std::vector<InterfaceRow>& interfaces, metrics::Report& report) {
    auto& up = report.gauge({"interface_up", "1 when the interface is up and has carrier."});
    auto& hook = report.gauge({"interface_hook", "1 for the hook in use: xdp, tc or off."});
    auto& neighbours = report.gauge({"neighbours", "Babel neighbours."});
    auto& packets = report.counter({"forwarded_packets", "Packets that the fast path forwarded, by egress."});
    auto& bytes = report.counter({"forwarded_bytes", "Bytes that the fast path forwarded, by egress."});
    for (const auto& interface : interfaces) {
        const metrics::Labels labels = {{"interface", interface.name}};
        up.set(labels, interface.up);
        hook.set({{"interface", interface.name}, {"hook", interface.hook}}, 1);
        if (interface.babel) neighbours.set(labels, interface.neighbours);
        packets.set(labels, interface.forwarded_packets);
        bytes.set(labels, interface.forwarded_bytes);
    }
}

void report_neighbours(const std::vector<NeighbourRow>& neighbours, metrics::Report& report) {
    auto& cost = report.gauge({"neighbour_cost", "Cost of the link to a neighbour; 65535 is unreachable."});
    auto& reach =
        report.gauge({"neighbour_reach_ratio", "Share of a neighbour's last 16 Hellos that arrived."});
    auto& rtt = report.gauge({"neighbour_rtt_seconds", "Smoothed round-trip time, where timestamps are on."});
    for (const auto& neighbour : neighbours) {
        const metrics::Labels labels = {{"interface", neighbour.interface},
                                        {"neighbour", neighbour.address.to_string()}};
        cost.set(labels, neighbour.cost);
        reach.set(labels, std::max(share_heard(neighbour.reach), share_heard(neighbour.unicast_reach)));
        if (neighbour.rtt) rtt.set(labels, *neighbour.rtt);
    }
}

prometheus::MetricFamily family_of(std::string_view prefix, const metrics::Series& series) {
    const bool is_counter = series.kind == metrics::Series::Kind::counter;
    prometheus::MetricFamily family{
        fmt::format("{}_{}{}", prefix, series.declaration.name, is_counter ? "_total" : ""),
        std::string(series.declaration.help),
        is_counter ? prometheus::MetricType::Counter : prometheus::MetricType::Gauge};
    for (const metrics::Sample& sample : series.samples) {
        auto& metric = family.metric.emplace_back();
        for (const auto& [name, value] : sample.labels) metric.label.push_back({name, value});
        metric.counter.value = metric.gauge.value =
            std::visit([](auto value) { return static_cast<double>(value); }, sample.value);
    }
    return family;
}

}  // namespace

std::string metrics_of(const Agent& agent) {
    StatusView status = agent.status();
    report_status(status, status.metrics);
    report_interfaces(agent.interfaces(), status.metrics);
    report_neighbours(agent.neighbours(), status.metrics);
    std::vector<prometheus::MetricFamily> families;
    for (const metrics::Series& series : status.metrics.all())
        families.push_back(family_of("xbabel", series));
    const metrics::Report process = report_process();
    for (const metrics::Series& series : process.all()) families.push_back(family_of("process", series));
    return prometheus::TextSerializer().Serialize(families);
}

}  // namespace xbabel::control
