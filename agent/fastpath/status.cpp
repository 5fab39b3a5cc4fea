#include "status.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

bool admits(dataplane::Admission admission, bool bypassed) {
    return admission == dataplane::Admission::accelerate ||
           (bypassed && admission == dataplane::Admission::bypass_only);
}

using Entrances = std::map<std::uint32_t, std::string>;  // names by index

// The interfaces on which such a packet can enter the fast path.
Entrances open_entrances(const Plan& plan, net::Family family, bool bypassed) {
    Entrances names;
    for (const auto& [index, link] : plan.links) {
        if (link.is_entrance() && admits(link.device.of(family).ingress, bypassed))
            names[index] = net::printable(link.name);
    }
    return names;
}

// The interfaces from which flow offload can send to `exit`.
Entrances offload_entrances(const Plan& plan, net::Family family, const LinkPlan& exit) {
    Entrances names;
    for (const auto& [index, link] : plan.links) {
        const dataplane::Offload offload = link.device.of(family).offload;
        if (!link.is_entrance() || offload == dataplane::Offload::none) continue;
        if (offload == dataplane::Offload::exempt ||
            (exit.has_learner && plan.rules->allows_permits(family, index, exit.device.ifindex)))
            names[index] = net::printable(link.name);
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

std::string why_closed(const Plan& plan, net::Family family) {
    for (const Obstacle& obstacle : plan.obstacles) {
        if (obstacle.concerns(family) && !obstacle.outbound) return obstacle.detail;
    }
    const bool is_attached =
        std::ranges::any_of(plan.links, [](const auto& each) { return each.second.is_entrance(); });
    return plan.rules && is_attached ? "flow offload needs both interfaces of a connection in \"interfaces\""
                                     : "no interface has a program attached";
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

FastPath::Status status_of(const Plan& plan, std::vector<Obstacle> others) {
    FastPath::Status status{.obstacles = plan.obstacles, .flow_offload = plan.offload_state};
    std::ranges::copy(plan.partial_obstacles, std::back_inserter(status.obstacles));
    std::ranges::move(others, std::back_inserter(status.obstacles));
    const auto forwards = [](const auto& each) {
        return each.second.is_entrance() &&
               (each.second.device.ipv4.is_open() || each.second.device.ipv6.is_open());
    };
    if (std::ranges::any_of(plan.links, forwards))
        status.state = status.obstacles.empty() ? "active" : "partial";
    return status;
}

FastPath::Explanation explain_path(const Plan& plan, const dataplane::Dataplane& dataplane,
                                   const FastPath::Query& query, const fib::Action& action) {
    using Kind = fib::Action::Kind;
    const net::Address& dst = query.dst;
    if (action.kind == Kind::local) return {.reason = "the destination is this machine"};
    if (action.kind == Kind::kernel && action.links.empty())
        return {.reason = "only the kernel can follow this kind of route"};
    if (action.kind != Kind::forward && action.kind != Kind::kernel)
        return {.reason = "the kernel rejects the packet"};

    const auto is_listed = [&](const net::Address& address) {
        return std::ranges::any_of(plan.bypass,
                                   [&](const net::Prefix& each) { return each.contains(address); });
    };
    const bool bypassed = query.src && is_listed(*query.src) && is_listed(dst);
    const auto exit = plan.links.find(action.links.empty() ? action.ifindex : action.links.front());
    Entrances entrances = open_entrances(plan, dst.family(), bypassed);
    const auto narrow = [&] {
        std::erase_if(entrances, [&](const auto& each) { return query.iif != 0 && each.first != query.iif; });
    };
    const bool some_are_open = !entrances.empty();
    narrow();
    const bool by_offload = entrances.empty() && exit != plan.links.end();
    if (by_offload) entrances = offload_entrances(plan, dst.family(), exit->second);
    narrow();
    if (entrances.empty()) {
        return {.reason = some_are_open ? "the incoming interface is left to the kernel"
                                        : why_closed(plan, dst.family())};
    }
    if (exit == plan.links.end() || !exit->second.has_device ||
        !admits(exit->second.device.of(dst.family()).egress, bypassed)) {
        return {.reason = "the outgoing interface is left to the kernel"};
    }
    const std::string where = "when it arrives on " + name_entrances(entrances);
    const std::string connection = "in an established TCP or UDP connection, ";
    if (by_offload && plan.links.at(entrances.begin()->first).device.of(dst.family()).offload ==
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
