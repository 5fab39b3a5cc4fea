#include "xbabel/fib/static_routes.hpp"

#include <algorithm>

namespace xbabel::fib {
namespace {

using State = StaticRoutes::State;
using Expansion = std::map<net::Prefix, Attributes>;  // by source

bool is_reject(const Attributes& attributes) { return attributes.action.kind == Action::Kind::reject; }

// The sources that both prefixes match. A next hop of the other family is reached by plain routes alone.
std::optional<net::Prefix> overlap(const net::Prefix& own, const net::Prefix& other) {
    if (other.is_any() || other.contains(own)) return own;
    if (own.contains(other)) return other;
    return std::nullopt;
}

bool covers(const Expansion& expansion, const net::Prefix& src) {
    return std::ranges::any_of(expansion, [&](const auto& entry) { return entry.first.contains(src); });
}

// The attributes of `route` when its next hop is reached by `way`.
Attributes through(const StaticRoute& route, const Attributes& way) {
    Attributes result{Origin::configured, route.metric, way.action};
    if (way.action.kind == Action::Kind::forward) {
        result.action = Action::via(way.action.ifindex, way.action.gateway.value_or(*route.via));
    } else if (way.action.kind == Action::Kind::kernel && route.via->family() == route.pair.family()) {
        result.encoding = way.encoding;
    } else {
        result.action = {Action::Kind::reject};
    }
    return result;
}

// Where the next hop is unreachable the route is inactive. Only a hole in a wider source needs an entry.
void drop_needless_rejects(Expansion& result) {
    Expansion usable = result;
    std::erase_if(usable, [](const auto& entry) { return is_reject(entry.second); });
    std::erase_if(result, [&](const auto& entry) { return !covers(usable, entry.first); });
}

// One pass over all routes, depth first, since one may be resolved through another.
class Resolution {
public:
    Resolution(const Fib& fib, const std::vector<StaticRoute>& routes)
        : fib_(fib), routes_(routes), results_(routes.size()), looped_(routes.size()) {
        for (std::size_t i = 0; i < routes.size(); ++i) by_dst_[routes[i].pair.dst()].push_back(i);
    }

    const Expansion& expansion(std::size_t index) {
        static const Expansion nothing;
        if (results_[index]) return *results_[index];
        auto cycle = std::find(stack_.begin(), stack_.end(), index);
        if (stack_.size() > StaticRoutes::max_depth) cycle = stack_.begin();
        if (cycle != stack_.end()) {
            for (; cycle != stack_.end(); ++cycle) looped_[*cycle] = true;
            return nothing;
        }
        stack_.push_back(index);
        Expansion result = expand(routes_[index]);
        stack_.pop_back();
        if (looped_[index]) result.clear();
        return results_[index].emplace(std::move(result));
    }

    State state(std::size_t index) {
        if (!expansion(index).empty()) return State::active;
        return looped_[index] ? State::loop : State::unresolved;
    }

    // Whether `src` belongs to another static route of the same destination with a longer source.
    bool is_overridden(const StaticRoute& route, const net::Prefix& src) {
        return std::ranges::any_of(*by_dst_.find(route.pair.dst()), [&](std::size_t other) {
            return routes_[other].pair.src().length() > route.pair.src().length() &&
                   covers(expansion(other), src);
        });
    }

private:
    // A route towards a next hop: one of the FIB, or the static route `index`.
    struct Step {
        Route route;
        std::optional<std::size_t> index;
    };

    std::vector<Step> steps_towards(const net::Address& via) const {
        std::vector<Step> steps;
        for (Route& route : fib_.routes_covering(via)) {
            if (route.attributes.origin != Origin::configured)
                steps.push_back({std::move(route), std::nullopt});
        }
        by_dst_.for_each_covering(net::Prefix::host(via), [&](const net::Prefix&, const auto& indexes) {
            for (const std::size_t i : indexes) {
                steps.push_back({{routes_[i].pair, {Origin::configured, routes_[i].metric}}, i});
            }
        });
        std::sort(steps.begin(), steps.end(),
                  [](const Step& a, const Step& b) { return is_preferred(a.route, b.route); });
        return steps;
    }

    Expansion expand(const StaticRoute& route) {
        const net::Prefix& src = route.pair.src();
        if (route.reject) return {{src, {Origin::configured, route.metric, {Action::Kind::reject}}}};
        if (route.ifindex != 0) {
            return {
                {src, {Origin::configured, route.metric, {Action::Kind::forward, route.ifindex, route.via}}}};
        }
        Expansion result;
        if (!route.via) return result;
        for (const Step& step : steps_towards(*route.via)) {
            const auto reach = overlap(src, step.route.pair.src());
            if (!reach || covers(result, *reach)) continue;
            const Expansion own = {{step.route.pair.src(), step.route.attributes}};
            const Expansion& ways = step.index ? expansion(*step.index) : own;
            // In reverse, longer sources come before those that contain them.
            for (auto way = ways.rbegin(); way != ways.rend(); ++way) {
                const auto part = overlap(src, way->first);
                if (part && !covers(result, *part)) result.emplace(*part, through(route, way->second));
            }
        }
        drop_needless_rejects(result);
        return result;
    }

    const Fib& fib_;
    const std::vector<StaticRoute>& routes_;
    net::PrefixTrie<std::vector<std::size_t>> by_dst_;
    std::vector<std::optional<Expansion>> results_;
    std::vector<bool> looped_;
    std::vector<std::size_t> stack_;
};

}  // namespace

void StaticRoutes::configure(std::vector<StaticRoute> routes) {
    if (routes == routes_) return;
    routes_ = std::move(routes);
    states_.assign(routes_.size(), State::unresolved);
    destinations_.clear();
    next_hops_.clear();
    for (const StaticRoute& route : routes_) {
        destinations_.insert(route.pair.dst());
        if (route.via && route.ifindex == 0) next_hops_.insert(*route.via);
    }
    stale_ = true;
}

void StaticRoutes::notice(const net::Prefix& dst) {
    const auto next_hop = next_hops_.lower_bound(dst.address());
    if (next_hop != next_hops_.end() && dst.contains(*next_hop)) stale_ = true;
}

std::vector<net::PrefixPair> StaticRoutes::resolve(const Fib& fib, Fib& target) {
    std::vector<net::PrefixPair> changed;
    if (!std::exchange(stale_, false)) return changed;

    Resolution resolution(fib, routes_);
    std::map<net::PrefixPair, Attributes> expanded;
    for (std::size_t i = 0; i < routes_.size(); ++i) {
        states_[i] = resolution.state(i);
        for (const auto& [src, attributes] : resolution.expansion(i)) {
            if (resolution.is_overridden(routes_[i], src)) continue;
            const net::PrefixPair pair(routes_[i].pair.dst(), src);
            if (refused_.contains(pair)) {
                states_[i] = State::refused;
            } else {
                expanded.emplace(pair, attributes);
            }
        }
    }

    for (const auto& [pair, attributes] : expanded) {
        const auto old = expanded_.extract(pair);
        if (old && old.mapped() == attributes) continue;
        target.set({pair, attributes});
        changed.push_back(pair);
    }
    for (const auto& [pair, attributes] : expanded_) {
        target.erase(pair, Origin::configured);
        changed.push_back(pair);
    }
    expanded_ = std::move(expanded);
    return changed;
}

}  // namespace xbabel::fib
