#include "inputs.hpp"

#include <algorithm>

namespace xbabel::rib {

// Linux turns an IPv6 metric of zero into 1024.
std::uint32_t kernel_metric(const config::Config& config, net::Family family) {
    return config.kernel.metric == 0 && family == net::Family::ipv6 ? 1024 : config.kernel.metric;
}

void import_foreign(const kernel::RouteStore& foreign, std::uint32_t table, const net::PrefixPair& pair,
                    kernel::Fibs& fibs, const LinksByFamily& skipped) {
    if (table == kernel::local_table) {
        const net::PrefixPair plain(pair.dst());
        const auto is_local = [](const kernel::TableRoute& route) {
            return route.key.table == kernel::local_table;
        };
        if (std::ranges::any_of(foreign.routes_to(pair.dst()), is_local)) {
            fibs[kernel::main_table].set({plain, {fib::Origin::local, 0, {fib::Action::Kind::local}}});
        } else {
            fibs[kernel::main_table].erase(plain, fib::Origin::local);
        }
    } else if (const auto target = fibs.find(table); target != fibs.end()) {
        const auto is_skipped = [&](std::uint32_t ifindex) {
            return skipped.contains({ifindex, pair.family()});
        };
        if (auto best = foreign.winner(table, pair, is_skipped)) {
            target->second.set({pair, std::move(*best)});
        } else {
            target->second.erase(pair, fib::Origin::kernel);
        }
    }
}

std::vector<fib::StaticRoute> static_routes_of(const config::Config& config, const kernel::LinkMap& links) {
    std::vector<fib::StaticRoute> routes;
    for (const config::StaticRouteEntry& configured : config.static_routes) {
        fib::StaticRoute route{configured.pair, configured.via, 0,
                               kernel_metric(config, configured.pair.family()), configured.reject};
        if (configured.interface) {
            const kernel::Link* link = kernel::find_link(links, *configured.interface);
            if (link != nullptr && link->running) {
                route.ifindex = link->index;
            } else {
                route.via.reset();
            }
        }
        routes.push_back(route);
    }
    return routes;
}

}  // namespace xbabel::rib
