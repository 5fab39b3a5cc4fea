// Whether the agent does its job, which is what lets a rollout go on to the next node.
#include "view.hpp"

namespace xbabel::daemon {
namespace {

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

void add_health(const Components& components, control::StatusView& status) {
    status.not_ready = why_not_ready(components);
    if (components.pod_network == nullptr) return;
    const kubernetes::Status pods = components.pod_network->status();
    status.kubernetes = {pods.pod_cidrs, pods.problems};
    components.pod_network->report_to(status.metrics);
}

}  // namespace xbabel::daemon
