#include "observation.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "delegation.hpp"

namespace xbabel::uplink {
namespace {

std::optional<fib::Attributes> best_default(const Line& line, const Survey& survey) {
    const auto rank = [](const DefaultRoute& route) {
        return std::tuple(route.pair.is_source_specific(), !route.is_in_main, route.attributes.metric);
    };
    const DefaultRoute* best = nullptr;
    for (const DefaultRoute& route : survey.defaults) {
        if (route.pair.family() != line.family || route.attributes.action.ifindex != line.ifindex ||
            route.attributes.origin == fib::Origin::babel || !forwards(route.attributes))
            continue;
        if (best == nullptr || rank(route) < rank(*best)) best = &route;
    }
    return best == nullptr ? std::nullopt : std::optional(best->attributes);
}

// In IPv6 an address from the sources is best, since the link's own may be one that the ISP does not route.
// In IPv4 the sources may be private, and the link's address is what they are translated to.
enum class Fitness : std::uint8_t { of_both, preferred, other, unique_local, deprecated };

void find_addresses(Line& line, const kernel::Link& uplink, const kernel::LinkMap& links) {
    const bool ipv6 = line.family == net::Family::ipv6;
    const auto is_usable = [&](const kernel::LinkAddress& own) {
        return own.address.family() == line.family && !own.tentative && !own.address.is_link_local() &&
               !own.address.is_loopback();
    };
    std::set<std::pair<Fitness, net::Address>> ranked;
    for (const kernel::LinkAddress& own : uplink.addresses) {
        if (!is_usable(own)) continue;
        Fitness fitness = ipv6 ? Fitness::other : Fitness::preferred;
        if (ipv6 && !is_global(own.address)) fitness = Fitness::unique_local;
        if (is_within(line.sources, net::Prefix::host(own.address))) fitness = Fitness::of_both;
        line.is_numbered = line.is_numbered || (!own.deprecated && fitness != Fitness::unique_local);
        ranked.emplace(own.deprecated ? Fitness::deprecated : fitness, own.address);
    }
    while (ranked.size() > max_addresses) ranked.erase(std::prev(ranked.end()));

    std::vector<net::Prefix> unserved = line.sources;
    for (const auto& [ifindex, link] : links) {
        if (ifindex == uplink.index || !link.up) continue;
        for (const kernel::LinkAddress& own : link.addresses) {
            if (!is_usable(own) || own.deprecated || ranked.size() == 2 * max_addresses) continue;
            const auto has_it = [&](const net::Prefix& src) {
                return !src.is_any() && src.contains(own.address);
            };
            if (std::erase_if(unserved, has_it) > 0)
                ranked.emplace(ipv6 ? Fitness::preferred : Fitness::other, own.address);
        }
    }

    for (const auto& [fitness, address] : ranked) {
        if (std::ranges::count(line.addresses, address) > 0) continue;
        line.addresses.push_back(address);
        if (fitness != Fitness::deprecated) ++line.probe_addresses;
    }
}

}  // namespace

void observe(Line& line, const Settings& settings, const std::vector<net::Prefix>& delegated,
             const kernel::LinkMap& links, const Survey& survey, Time now) {
    const kernel::Link* link = kernel::find_link(links, settings.interface);
    const bool had_carrier = std::exchange(line.has_carrier, link != nullptr && link->running);
    if (had_carrier && !line.has_carrier && line.is_expected) line.health.lose_link(now);
    line.ifindex = link == nullptr ? 0 : link->index;
    line.route = line.has_carrier ? best_default(line, survey) : std::nullopt;

    line.sources.clear();
    for (const std::vector<net::Prefix>* list : {&settings.sources, &delegated}) {
        for (const net::Prefix& src : *list) {
            if (src.family() == line.family && std::ranges::count(line.sources, src) == 0)
                line.sources.push_back(src);
        }
    }
    line.is_expected = line.is_expected || line.route || !line.sources.empty() || !line.targets.empty();

    line.addresses.clear();
    line.probe_addresses = 0;
    line.is_numbered = false;
    if (link != nullptr && line.route) find_addresses(line, *link, links);
}

bool forwards(const fib::Attributes& attributes) {
    return attributes.action.kind == fib::Action::Kind::forward ||
           attributes.action.kind == fib::Action::Kind::kernel;
}

}  // namespace xbabel::uplink
