// Look-ups in the FIB's routes as they were given, before disambiguation.
#include <algorithm>

#include "xbabel/fib/fib.hpp"

namespace xbabel::fib {

bool is_preferred(const Route& a, const Route& b) {
    const auto rank = [](const Route& route) {
        return std::tuple(route.attributes.origin != Origin::local, 128 - route.pair.dst().length(),
                          128 - route.pair.src().length(), route.pair.src(), route.attributes.metric,
                          route.attributes.origin);
    };
    return rank(a) < rank(b);
}

void Fib::append_routes(const net::PrefixPair& pair, const Candidates& candidates,
                        std::vector<Route>& routes) const {
    for (const AttributePool::Id id : candidates) {
        if (id != AttributePool::none) routes.push_back({pair, attributes_[id]});
    }
}

std::vector<Route> Fib::routes_to(const net::Prefix& dst) const {
    std::vector<Route> routes;
    const DestinationState* state = destinations_.find(dst);
    if (state == nullptr) return routes;
    const net::PrefixPair plain(dst);
    append_routes(plain, plain_of(dst, *state), routes);
    for (auto it = specific_.lower_bound(plain); it != specific_.end() && it->first.dst() == dst; ++it) {
        append_routes(it->first, it->second, routes);
    }
    std::sort(routes.begin(), routes.end(), is_preferred);
    return routes;
}

std::vector<Route> Fib::routes_covering(const net::Address& dst) const {
    std::vector<Route> routes;
    destinations_.for_each_covering(net::Prefix::host(dst),
                                    [&](const net::Prefix& outer, const DestinationState&) {
                                        const auto found = routes_to(outer);
                                        routes.insert(routes.end(), found.begin(), found.end());
                                    });
    std::sort(routes.begin(), routes.end(), is_preferred);
    return routes;
}

std::vector<Route> Fib::explain(const net::Address& dst, const net::Address& src) const {
    auto routes = routes_covering(dst);
    std::erase_if(routes, [&](const Route& route) {
        return route.pair.is_source_specific() && !route.pair.src().contains(src);
    });
    return routes;
}

std::vector<Route> Fib::explain_multicast_rpf(const net::Address& sender) const {
    auto routes = routes_covering(sender);
    std::erase_if(routes, [](const Route& route) { return route.pair.is_source_specific(); });
    return routes;
}

}  // namespace xbabel::fib
