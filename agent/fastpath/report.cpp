#include "report.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

const dataplane::PortFamily& family_of_port(const dataplane::Port& port, net::Family family) {
    return family == net::Family::ipv4 ? port.ipv4 : port.ipv6;
}

bool admits(dataplane::Admission admission, bool bypassed) {
    return admission == dataplane::Admission::accelerate ||
           (bypassed && admission == dataplane::Admission::bypass_only);
}

// The names of the interfaces on which such a packet can enter the fast path.
std::vector<std::string> open_entrances(const LinkManager& manager, net::Family family, bool bypassed) {
    std::vector<std::string> names;
    for (const auto& [index, managed] : manager.managed()) {
        if (managed.plan.hook != "off" && managed.has_port &&
            admits(family_of_port(managed.plan.port, family).ingress, bypassed)) {
            names.push_back(net::printable(managed.situation.link.name));
        }
    }
    return names;
}

std::string why_closed(const LinkManager& manager, net::Family family) {
    for (const Obstacle& obstacle : manager.obstacles()) {
        if (obstacle.concerns(family) && !obstacle.outbound) return obstacle.detail;
    }
    return "no interface has a program attached";
}

void log_obstacle(const Obstacle& obstacle, bool present) {
    std::string scope = obstacle.family ? fmt::format(" for {}", net::name_of(*obstacle.family)) : "";
    if (!obstacle.interface.empty()) scope += " on " + net::printable(obstacle.interface);
    if (present) {
        spdlog::info("the fast path stands aside{}: {}; {}", scope, obstacle.detail, obstacle.remedy);
    } else {
        spdlog::info("no longer in the fast path's way{}: {}", scope, obstacle.detail);
    }
}

}  // namespace

void log_obstacles(const std::vector<Obstacle>& before, const std::vector<Obstacle>& now) {
    if (before == now) return;
    for (const Obstacle& each : now) {
        if (std::ranges::find(before, each) == before.end()) log_obstacle(each, true);
    }
    for (const Obstacle& each : before) {
        if (std::ranges::find(now, each) == now.end()) log_obstacle(each, false);
    }
}

FastPath::Status report_status(const LinkManager& manager) {
    FastPath::Status status{.obstacles = manager.obstacles(),
                            .hook_repairs = manager.hook_repairs(),
                            .neighbour_resyncs = manager.neighbour_resyncs()};
    if (!open_entrances(manager, net::Family::ipv4, true).empty() ||
        !open_entrances(manager, net::Family::ipv6, true).empty()) {
        status.state = status.obstacles.empty() ? "active" : "partial";
    }
    return status;
}

FastPath::Explanation report_path(const LinkManager& manager, const dataplane::Dataplane& dataplane,
                                  const config::Config& config, const net::Address& dst,
                                  const std::optional<net::Address>& src, const fib::Action& action) {
    using Kind = fib::Action::Kind;
    if (action.kind == Kind::local) return {false, "the destination is this machine"};
    if (action.kind == Kind::kernel) return {false, "only the kernel can follow this kind of route"};
    if (action.kind != Kind::forward) return {false, "the kernel rejects the packet"};

    const auto is_listed = [&](const net::Address& address) {
        return std::ranges::any_of(config.bypass_firewall,
                                   [&](const net::Prefix& each) { return each.contains(address); });
    };
    const bool bypassed = src && is_listed(*src) && is_listed(dst);
    const std::vector<std::string> entrances = open_entrances(manager, dst.family(), bypassed);
    if (entrances.empty()) return {false, why_closed(manager, dst.family())};

    const auto exit = manager.managed().find(action.ifindex);
    if (exit == manager.managed().end() || !exit->second.has_port ||
        !admits(family_of_port(exit->second.plan.port, dst.family()).egress, bypassed)) {
        return {false, "the outgoing interface is left to the kernel"};
    }
    const dataplane::Explanation maps = dataplane.explain(dst, src.value_or(net::Address(dst.family())));
    if (!maps.reason.empty()) return {false, fmt::format("the program hands it over ({})", maps.reason)};

    constexpr std::size_t most_named = 4;
    if (entrances.size() > most_named)
        return {true, fmt::format("when it arrives on one of {} interfaces", entrances.size())};
    return {true, fmt::format("when it arrives on {}", fmt::join(entrances, ", "))};
}

}  // namespace xbabel::fastpath
