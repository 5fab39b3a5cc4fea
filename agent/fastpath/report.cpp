#include "report.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

bool admits(dataplane::Admission admission, bool bypassed) {
    return admission == dataplane::Admission::accelerate ||
           (bypassed && admission == dataplane::Admission::bypass_only);
}

using Entrances = std::map<std::uint32_t, std::string>;  // names by index

// The interfaces on which such a packet can enter the fast path.
Entrances open_entrances(const LinkManager& manager, net::Family family, bool bypassed) {
    Entrances names;
    for (const auto& [index, managed] : manager.managed()) {
        if (managed.plan.hook != "off" && managed.has_port &&
            admits(managed.plan.port.of(family).ingress, bypassed)) {
            names[index] = net::printable(managed.situation.link.name);
        }
    }
    return names;
}

bool offloads(const LinkManager::ManagedLink& managed, net::Family family) {
    return managed.plan.hook != "off" && managed.has_port &&
           managed.plan.port.of(family).offload != dataplane::Offload::none;
}

// The interfaces from which flow offload can send to `exit`.
Entrances offload_entrances(const LinkManager& manager, net::Family family,
                            const LinkManager::ManagedLink& exit) {
    Entrances names;
    for (const auto& [index, managed] : manager.managed()) {
        if (!offloads(managed, family)) continue;
        if (managed.plan.port.of(family).offload == dataplane::Offload::exempt ||
            (exit.attachment.state.learner &&
             manager.judged_rules()->allows_permits(family, index, exit.situation.link.index))) {
            names[index] = net::printable(managed.situation.link.name);
        }
    }
    return names;
}

std::string name_entrances(const Entrances& entrances) {
    constexpr std::size_t most_named = 4;
    if (entrances.size() > most_named) return fmt::format("one of {} interfaces", entrances.size());
    std::string names;
    for (const auto& [index, name] : entrances) names += (names.empty() ? "" : ", ") + name;
    return names;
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
                                  const config::Config& config, const FastPath::Query& query,
                                  const fib::Action& action) {
    using Kind = fib::Action::Kind;
    const net::Address& dst = query.dst;
    if (action.kind == Kind::local) return {.reason = "the destination is this machine"};
    if (action.kind == Kind::kernel && action.links.empty())
        return {.reason = "only the kernel can follow this kind of route"};
    if (action.kind != Kind::forward && action.kind != Kind::kernel)
        return {.reason = "the kernel rejects the packet"};

    const auto is_listed = [&](const net::Address& address) {
        return std::ranges::any_of(config.bypass_firewall,
                                   [&](const net::Prefix& each) { return each.contains(address); });
    };
    const bool bypassed = query.src && is_listed(*query.src) && is_listed(dst);
    const auto exit = manager.managed().find(action.links.empty() ? action.ifindex : action.links.front());
    Entrances entrances = open_entrances(manager, dst.family(), bypassed);
    const auto narrow = [&] {
        std::erase_if(entrances, [&](const auto& each) { return query.iif != 0 && each.first != query.iif; });
    };
    const bool some_are_open = !entrances.empty();
    narrow();
    const bool by_offload = entrances.empty() && exit != manager.managed().end();
    if (by_offload) entrances = offload_entrances(manager, dst.family(), exit->second);
    narrow();
    if (entrances.empty()) {
        return {.reason = some_are_open ? "the incoming interface is left to the kernel"
                                        : why_closed(manager, dst.family())};
    }
    if (exit == manager.managed().end() || !exit->second.has_port ||
        !admits(exit->second.plan.port.of(dst.family()).egress, bypassed)) {
        return {.reason = "the outgoing interface is left to the kernel"};
    }
    const std::string where = "when it arrives on " + name_entrances(entrances);
    const std::string connection = "in an established TCP or UDP connection, ";
    if (by_offload && manager.managed().at(entrances.begin()->first).plan.port.of(dst.family()).offload ==
                          dataplane::Offload::by_kernel_route) {
        return {"permit", connection + where};
    }
    dataplane::MapQuery packet{dst, query.src.value_or(net::Address(dst.family())), query.iif, query.mark};
    dataplane::MapLookup maps = dataplane.explain(packet);
    if (maps.for_helper && query.iif == 0) {
        packet.iif = entrances.begin()->first;
        maps = dataplane.explain(packet);
    }
    if (!maps.reason.empty()) return {.reason = fmt::format("the program hands it over ({})", maps.reason)};
    const std::string_view protocols = maps.by_helper ? "if it is TCP or UDP, " : "";
    return {maps.by_helper ? "helper" : "index",
            fmt::format("{}{}", by_offload ? connection : protocols, where)};
}

}  // namespace xbabel::fastpath
