// What `show status`, the metrics and the health checks are made from.
#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/loop/turn.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/views/view.hpp"

namespace xbabel::views {
namespace {

constexpr std::size_t max_inactive_routes_shown = 20;

void add_protocol(const babel::Router& router, control::StatusView& status) {
    status.router_id = babel::to_string(router.router_id());
    status.seqno = router.seqno();
    for (const babel::InterfaceView& interface : router.interfaces()) {
        for (const net::Family family : {net::Family::ipv6, net::Family::ipv4}) {
            if (!interface.link.forwards(family))
                status.not_relayed.push_back({net::printable(interface.link.name), family});
        }
    }
    for (const auto& of_family : router.sizes().routes) {
        for (const babel::RouteCounts& counts : of_family) {
            status.selected_routes += counts.selected;
            status.originated_routes += counts.local;
        }
    }
}

void add_static_routes(const fib::StaticRoutes& statics, control::StatusView& status) {
    const auto& states = statics.states();
    for (std::size_t i = 0; i < std::min(states.size(), statics.routes().size()); ++i) {
        if (status.inactive_static_routes.size() == max_inactive_routes_shown) return;
        if (states[i] == fib::StaticRoutes::State::active) continue;
        status.inactive_static_routes.push_back({statics.routes()[i].pair, name_of(states[i])});
    }
}

void add_uplinks(const uplink::Uplinks& uplinks, control::StatusView& status) {
    const auto seconds = [](auto time) { return std::chrono::duration<double>(time).count(); };
    for (const uplink::Line& line : uplinks.lines()) {
        if (!uplinks.is_shown(line)) continue;
        control::UplinkRow row{.interface = net::printable(line.interface),
                               .family = line.family,
                               .state = name_of(line.state),
                               .detail = uplinks.explain(line),
                               .in_service = line.in_service,
                               .is_default = line.is_default,
                               .via = line.route ? line.route->action.gateway : std::nullopt,
                               .sources = line.sources,
                               .probes_from = line.probes_from,
                               .rounds = line.rounds,
                               .failures = line.health.failures()};
        for (const auto& [target, log] : line.targets) {
            const auto time = log.round_trip();
            row.targets.push_back({target, log.loss(), time ? std::optional(seconds(*time)) : std::nullopt});
        }
        if (const auto when = uplinks.returns(line))
            row.returns_in = std::max(0.0, seconds(*when - std::chrono::steady_clock::now()));
        status.uplinks.push_back(std::move(row));
    }
    for (const uplink::Unassigned& each : uplinks.unassigned()) status.warnings.push_back(each.to_string());
}

void add_fast_path(const fastpath::FastPath& fast_path, control::StatusView& status) {
    const fastpath::FastPath::Status state = fast_path.status();
    status.fast_path = state.state;
    status.flow_offload = state.flow_offload;
    status.is_settled = state.is_settled;
    for (const fastpath::Obstacle& obstacle : state.obstacles) {
        status.obstacles.push_back({std::string(name_of(obstacle.reason)), net::printable(obstacle.interface),
                                    obstacle.detail, obstacle.remedy});
    }
    if (const dataplane::Dataplane* dataplane = fast_path.dataplane()) {
        for (const auto& device : dataplane->counters().devices) {
            status.forwarded_packets += device.xdp_packets + device.tc_packets;
        }
    }
}

metrics::Report collect_metrics(const Components& components) {
    metrics::Report report;
    report.counter({"reloads", "Reloads of the configuration."})
        .set({{"result", "success"}}, components.lifecycle.reloads)
        .set({{"result", "failure"}}, components.lifecycle.failed_reloads);
    report
        .gauge({"longest_turn_seconds",
                "The longest that Babel had to wait for the agent, in this minute and the last."})
        .set(loop::longest_turn().count());
    report.counter({"dropped_log_lines", "Lines of the log that could not be written."})
        .set(components.dropped_log_lines());
    components.speaker.report_to(report);
    components.rib.report_to(report);
    components.fast_path.report_to(report);
    return report;
}

// Whether the agent does its job, which is what lets a rollout go on to the next node.
std::string why_not_ready(const Components& components) {
    const config::Config& config = components.config;
    if (components.lifecycle.state == RunState::starting) return "starting";
    if (components.lifecycle.state == RunState::stopping) return "stopping";
    const bool only_accelerates =
        !config.kubernetes && !config.interfaces.empty() &&
        std::ranges::none_of(config.interfaces, &config::InterfaceEntry::speaks_babel);
    if (only_accelerates) return "";

    const auto interfaces = components.router.interfaces();
    if (interfaces.empty()) return "no interface that speaks Babel is up with an IPv6 link-local address";
    const auto forwards = [&](net::Family family) {
        return std::ranges::any_of(interfaces, [&](const auto& each) { return each.link.forwards(family); });
    };
    if (!forwards(net::Family::ipv6) && !forwards(net::Family::ipv4)) return "no Babel interface forwards";
    if (components.pod_network == nullptr) return "";

    const kubernetes::Status pods = components.pod_network->status();
    for (const net::Prefix& cidr : pods.pod_cidrs) {
        if (!forwards(cidr.family()))
            return fmt::format("no Babel interface forwards {}", net::name_of(cidr.family()));
    }
    if (pods.is_set_up) return "";
    return pods.problems.empty() ? "the pod network is being set up" : pods.problems.front();
}

}  // namespace

control::StatusView status_of(const Components& components) {
    const Lifecycle& lifecycle = components.lifecycle;
    control::StatusView status;
    status.state =
        std::array{"starting", "running", "stopping"}.at(static_cast<std::size_t>(lifecycle.state));
    status.uptime =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - lifecycle.started).count();
    status.reload_error = net::printable(lifecycle.reload_error.value_or(""));
    status.warnings = warnings_of(components);
    add_protocol(components.router, status);
    add_static_routes(components.rib.static_routes(), status);
    add_uplinks(components.rib.uplinks(), status);
    add_fast_path(components.fast_path, status);
    status.metrics = collect_metrics(components);
    status.not_ready = why_not_ready(components);
    if (components.pod_network != nullptr) {
        const kubernetes::Status pods = components.pod_network->status();
        status.kubernetes = {pods.pod_cidrs, pods.problems};
        components.pod_network->report_to(status.metrics);
    }
    return status;
}

}  // namespace xbabel::views
