#include "metrics.hpp"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <bit>
#include <deque>

namespace xbabel::control {
namespace {

using Labels = std::vector<prometheus::ClientMetric::Label>;

class Series {
public:
    explicit Series(prometheus::MetricFamily& family) : family_(family) {}

    template <typename Number>
    void add(Number value, const Labels& labels = {}) const {
        auto& metric = family_.metric.emplace_back();
        metric.label = labels;
        metric.counter.value = metric.gauge.value = static_cast<double>(value);
    }

    void add_each(const std::string& label, const Counts& counts) const {
        for (const auto& [name, count] : counts) add(count, {{label, name}});
    }

private:
    prometheus::MetricFamily& family_;
};

class Exposition {
public:
    Series gauge(const std::string& name, const char* help) {
        return add(name, help, prometheus::MetricType::Gauge);
    }
    Series counter(const std::string& name, const char* help) {
        return add(name + "_total", help, prometheus::MetricType::Counter);
    }
    std::string text() const {
        return prometheus::TextSerializer().Serialize({families_.begin(), families_.end()});
    }

private:
    Series add(const std::string& name, const char* help, prometheus::MetricType type) {
        return Series(families_.emplace_back(prometheus::MetricFamily{"xbabel_" + name, help, type}));
    }

    std::deque<prometheus::MetricFamily> families_;
};

// Counted from the oldest Hello heard, so that a new neighbour does not look lossy.
double share_heard(std::uint16_t reach) {
    return reach == 0 ? 0 : static_cast<double>(std::popcount(reach)) / (16 - std::countr_zero(reach));
}

void add_agent(Exposition& out, const StatusView& status) {
    const Counters& counters = status.counters;
    out.gauge("build_info", "Always 1; the labels describe the agent.")
        .add(1, {{"version", XBABEL_VERSION}, {"router_id", status.router_id}});
    out.gauge("uptime_seconds", "Time since the agent started.").add(status.uptime);
    out.gauge("ready", "1 when /readyz succeeds.").add(status.state == "running");
    out.counter("reloads", "Reloads of the configuration.").add_each("result", counters.reloads);
    out.gauge("last_reload_successful", "0 while a refused file is not the one in force.")
        .add(status.reload_error.empty());
    out.counter("repairs", "Routes and rules put right after an outside change.")
        .add_each("kind", counters.repairs);
    out.counter("refused_routes", "Routes that the kernel would not install.").add(counters.refused_routes);
    out.counter("socket_drops", "Messages lost to a full receive buffer.")
        .add_each("socket", counters.socket_drops);
    out.counter("send_failures", "Babel packets that could not be sent.").add(counters.send_failures);
}

void add_protocol(Exposition& out, const StatusView& status) {
    const Counters& counters = status.counters;
    const auto routes = out.gauge("routes", "Babel routes: learnt, selected, held unreachable, or local.");
    for (const auto& count : status.routes) {
        routes.add(count.count, {{"family", std::string(name_of(count.family))},
                                 {"kind", count.kind},
                                 {"source_specific", count.source_specific ? "true" : "false"}});
    }
    out.gauge("fib_routes", "Routes in the FIB, the kernel's own included.")
        .add_each("origin", status.fib_routes);
    out.gauge("static_routes", "Configured static routes.").add_each("state", status.static_routes);
    out.counter("route_changes", "Changes of a selected route.").add(counters.route_changes);
    out.counter("messages_received", "Babel TLVs received.").add_each("type", counters.messages_received);
    out.counter("messages_sent", "Babel TLVs sent.").add_each("type", counters.messages_sent);
    out.counter("rejected_packets", "Babel packets rejected whole.")
        .add_each("reason", counters.rejected_packets);
    out.counter("unauthenticated_packets", "Babel packets that only accept_unauthenticated let in.")
        .add(counters.accepted_unauthenticated);
    out.counter("limit_refusals", "Newcomers refused at a limit.").add_each("limit", counters.limit_refusals);
}

void add_fast_path(Exposition& out, const StatusView& status) {
    out.gauge("fast_path_active", "1 when the fast path forwards some or all traffic.")
        .add(status.fast_path != "off");
    const auto obstacle =
        out.gauge("fast_path_obstacle", "1 while the fast path stands aside for this reason.");
    for (const auto& reason : status.obstacle_reasons) {
        obstacle.add(std::ranges::count(status.obstacles, reason, &Obstacle::reason) > 0,
                     {{"reason", reason}});
    }
    out.counter("kernel_packets", "Packets handed to the kernel.")
        .add_each("reason", status.counters.to_kernel);
    out.counter("dropped_packets", "Packets dropped by the fast path.")
        .add_each("reason", status.counters.dropped);
    out.counter("redirect_failures", "Packets that XDP could not redirect, and passed on.")
        .add(status.counters.redirect_failures);
    const auto used = out.gauge("map_used", "Use of a BPF map: entries, or bytes of the index.");
    const auto limit = out.gauge("map_limit", "The most that a BPF map can hold.");
    for (const auto& map : status.maps) {
        used.add(map.used, {{"map", map.map}});
        limit.add(map.limit, {{"map", map.map}});
    }
}

void add_interfaces(Exposition& out, const std::vector<InterfaceView>& interfaces) {
    const auto up = out.gauge("interface_up", "1 when the interface is up and has carrier.");
    const auto hook = out.gauge("interface_hook", "1 for the hook in use: xdp, tc or off.");
    const auto neighbours = out.gauge("neighbours", "Babel neighbours.");
    const auto packets = out.counter("forwarded_packets", "Packets that the fast path forwarded, by egress.");
    const auto bytes = out.counter("forwarded_bytes", "Bytes that the fast path forwarded, by egress.");
    for (const auto& interface : interfaces) {
        const Labels labels = {{"interface", interface.name}};
        up.add(interface.up, labels);
        hook.add(1, {{"interface", interface.name}, {"hook", interface.hook}});
        if (interface.babel) neighbours.add(interface.neighbours, labels);
        packets.add(interface.forwarded_packets, labels);
        bytes.add(interface.forwarded_bytes, labels);
    }
}

void add_neighbours(Exposition& out, const std::vector<NeighbourView>& neighbours) {
    const auto cost = out.gauge("neighbour_cost", "Cost of the link to a neighbour; 65535 is unreachable.");
    const auto reach =
        out.gauge("neighbour_reach_ratio", "Share of a neighbour's last 16 Hellos that arrived.");
    const auto rtt = out.gauge("neighbour_rtt_seconds", "Smoothed round-trip time, where timestamps are on.");
    for (const auto& neighbour : neighbours) {
        const Labels labels = {{"interface", neighbour.interface},
                               {"neighbour", neighbour.address.to_string()}};
        cost.add(neighbour.cost, labels);
        reach.add(std::max(share_heard(neighbour.reach), share_heard(neighbour.unicast_reach)), labels);
        if (neighbour.rtt) rtt.add(*neighbour.rtt, labels);
    }
}

}  // namespace

std::string metrics_of(const Agent& agent) {
    const StatusView status = agent.status();
    Exposition out;
    add_agent(out, status);
    add_protocol(out, status);
    add_fast_path(out, status);
    add_interfaces(out, agent.interfaces());
    add_neighbours(out, agent.neighbours());
    return out.text();
}

}  // namespace xbabel::control
