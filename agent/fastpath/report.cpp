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

bool offloads(const LinkManager::ManagedLink& managed, net::Family family) {
    return managed.plan.hook != "off" && managed.has_port &&
           family_of_port(managed.plan.port, family).offload != dataplane::Offload::none;
}

// The names of the interfaces from which flow offload can send to `exit`.
std::vector<std::string> offload_entrances(const LinkManager& manager, net::Family family,
                                           const LinkManager::ManagedLink& exit) {
    std::vector<std::string> names;
    for (const auto& [index, managed] : manager.managed()) {
        if (!offloads(managed, family)) continue;
        if (family_of_port(managed.plan.port, family).offload == dataplane::Offload::exempt ||
            (exit.attachment.state.learner &&
             manager.judged_rules()->allows_permits(family, index, exit.situation.link.index))) {
            names.push_back(net::printable(managed.situation.link.name));
        }
    }
    return names;
}

std::string name_entrances(const std::vector<std::string>& entrances) {
    constexpr std::size_t most_named = 4;
    if (entrances.size() > most_named) return fmt::format("one of {} interfaces", entrances.size());
    return fmt::format("{}", fmt::join(entrances, ", "));
}

bool concerns_link_in_use(const LinkManager& manager, const Obstacle& obstacle) {
    return obstacle.interface.empty() || std::ranges::any_of(manager.managed(), [&](const auto& each) {
               const LinkManager::ManagedLink& managed = each.second;
               return managed.situation.link.name == obstacle.interface &&
                      (obstacle.outbound ? managed.has_port : managed.hook || managed.resting);
           });
}

std::string why_closed(const LinkManager& manager, net::Family family) {
    for (const Obstacle& obstacle : obstacles_in_force(manager)) {
        if (obstacle.concerns(family) && !obstacle.outbound) return obstacle.detail;
    }
    if (manager.judged_rules() != nullptr && !manager.shared_obstacles().empty())
        return "flow offload needs both interfaces of a connection in \"interfaces\"";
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

std::vector<Obstacle> obstacles_in_force(const LinkManager& manager) {
    const JudgedRules* rules = manager.judged_rules();
    std::vector<Obstacle> obstacles = rules != nullptr ? rules->obstacles() : std::vector<Obstacle>();
    for (const Obstacle& each : manager.shared_obstacles()) {
        const bool passed = rules != nullptr && each.way_past != Obstacle::WayPast::none;
        if (!passed && concerns_link_in_use(manager, each)) obstacles.push_back(each);
    }
    for (const auto& [index, managed] : manager.managed()) {
        if (!managed.situation.link.up) continue;
        for (const Obstacle& each : managed.plan.obstacles) {
            if (!each.interface.empty() || std::ranges::find(obstacles, each) == obstacles.end())
                obstacles.push_back(each);
        }
    }
    return obstacles;
}

void log_obstacles(const std::vector<Obstacle>& before, const std::vector<Obstacle>& now) {
    if (before == now) return;
    // A reload can change the remedy alone.
    const auto has = [](const std::vector<Obstacle>& obstacles, Obstacle wanted) {
        return std::ranges::any_of(obstacles, [&](const Obstacle& each) {
            wanted.remedy = each.remedy;
            return each == wanted;
        });
    };
    for (const Obstacle& each : now) {
        if (!has(before, each)) log_obstacle(each, true);
    }
    for (const Obstacle& each : before) {
        if (!has(now, each)) log_obstacle(each, false);
    }
}

FastPath::Status report_status(const LinkManager& manager) {
    FastPath::Status status{.obstacles = obstacles_in_force(manager),
                            .hook_repairs = manager.hook_repairs(),
                            .neighbour_resyncs = manager.neighbour_resyncs()};
    const bool offloading = std::ranges::any_of(manager.managed(), [](const auto& each) {
        return offloads(each.second, net::Family::ipv4) || offloads(each.second, net::Family::ipv6);
    });
    if (offloading || !open_entrances(manager, net::Family::ipv4, true).empty() ||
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
    const auto exit = manager.managed().find(action.ifindex);
    std::vector<std::string> entrances = open_entrances(manager, dst.family(), bypassed);
    const bool by_offload = entrances.empty() && exit != manager.managed().end();
    if (by_offload) entrances = offload_entrances(manager, dst.family(), exit->second);
    if (entrances.empty()) return {false, why_closed(manager, dst.family())};

    if (exit == manager.managed().end() || !exit->second.has_port ||
        !admits(family_of_port(exit->second.plan.port, dst.family()).egress, bypassed)) {
        return {false, "the outgoing interface is left to the kernel"};
    }
    const dataplane::MapLookup maps = dataplane.explain(dst, src.value_or(net::Address(dst.family())));
    if (!maps.reason.empty()) return {false, fmt::format("the program hands it over ({})", maps.reason)};

    if (!by_offload) return {true, "when it arrives on " + name_entrances(entrances)};
    return {true, fmt::format("in an established TCP or UDP connection, when it arrives on {}{}",
                              name_entrances(entrances),
                              manager.uses(dataplane::Offload::by_kernel_route)
                                  ? "; a policy rule may choose another route"
                                  : "")};
}

}  // namespace xbabel::fastpath
