#include "inputs.hpp"

#include <fnmatch.h>
#include <linux/rtnetlink.h>

#include <algorithm>

namespace xbabel::rib {
namespace {

using LinkList = std::vector<const kernel::Link*>;

LinkList running_links_like(const std::string& glob, const kernel::LinkMap& links) {
    LinkList found;
    for (const auto& [ifindex, link] : links) {
        if (link.running && link.name == glob) return {&link};
        if (link.running && !link.loopback && ::fnmatch(glob.c_str(), link.name.c_str(), 0) == 0)
            found.push_back(&link);
    }
    std::ranges::sort(found, {}, &kernel::Link::name);
    return found;
}

// The first whose network holds the next hop, or else the first.
const kernel::Link& link_for(const LinkList& links, const std::optional<net::Address>& via) {
    const auto found = std::ranges::find_if(links, [&](const kernel::Link* link) {
        return via && std::ranges::any_of(link->addresses, [&](const kernel::LinkAddress& address) {
                   return address.network().contains(*via);
               });
    });
    return found == links.end() ? *links.front() : **found;
}

}  // namespace

// Linux turns an IPv6 metric of zero into 1024.
std::uint32_t kernel_metric(const config::Config& config, net::Family family, std::uint16_t reflected) {
    const std::uint32_t metric =
        config.kernel.metric + std::min<std::uint32_t>(reflected, UINT32_MAX - config.kernel.metric);
    return metric == 0 && family == net::Family::ipv6 ? 1024 : metric;
}

babel::FilterSubject subject_of(const fib::Route& route, const kernel::LinkMap& links) {
    const fib::Attributes& attributes = route.attributes;
    const bool is_local = attributes.action.kind == fib::Action::Kind::local;
    babel::FilterSubject subject{.pair = route.pair,
                                 .protocol = attributes.protocol,
                                 .needs_naming = is_local || kernel::is_throw(attributes)};
    if (attributes.origin == fib::Origin::configured) subject.protocol = RTPROT_STATIC;
    if (const auto link = links.find(attributes.action.ifindex); link != links.end()) {
        subject.interface = link->second.name;
    } else if (is_local || (attributes.action.kind == fib::Action::Kind::reject &&
                            route.pair.family() == net::Family::ipv6)) {
        // As `ip route` shows them, and as babeld's rules see them.
        subject.interface = "lo";
        subject.is_nominal_interface = true;
    }
    return subject;
}

bool has_carrier(const fib::Action& action, const kernel::LinkMap& links) {
    const auto link = links.find(action.ifindex);
    return action.ifindex == 0 || (link != links.end() && link->second.running);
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
            // An IPv6 route that Linux does not use is in no FIB, and may still call for derived routes.
            if (pair.family() == net::Family::ipv6) target->second.touch(pair.dst());
        }
    }
}

std::vector<fib::StaticRoute> static_routes_of(const config::Config& config, const kernel::LinkMap& links) {
    std::vector<fib::StaticRoute> routes;
    std::map<std::string, LinkList> by_glob;
    for (const config::StaticRouteEntry& configured : config.static_routes) {
        fib::StaticRoute route{configured.pair, configured.via, 0,
                               kernel_metric(config, configured.pair.family()), configured.reject};
        if (configured.interface) {
            const auto [matching, is_new] = by_glob.try_emplace(*configured.interface);
            if (is_new) matching->second = running_links_like(*configured.interface, links);
            if (!matching->second.empty()) {
                route.ifindex = link_for(matching->second, route.via).index;
            } else {
                route.via.reset();
            }
        }
        routes.push_back(route);
    }
    return routes;
}

}  // namespace xbabel::rib
