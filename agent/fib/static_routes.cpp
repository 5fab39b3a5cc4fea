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

// Calls visit(value) for `src` and each shorter prefix that contains it.
template <typename Value, typename Visitor>
void for_each_around(const std::map<net::Prefix, Value>& map, net::Prefix src, Visitor visit) {
    // The entry before a prefix either contains it, or shares with it all that any earlier one does.
    for (auto next = map.upper_bound(src); next != map.begin(); next = map.upper_bound(src)) {
        const auto& [before, value] = *std::prev(next);
        if (before.family() != src.family()) return;
        if (before.contains(src)) {
            visit(value);
            if (before.is_any()) return;
            src = {src.address(), before.length() - 1};
        } else {
            src = {src.address(), before.address().common_length(src.address())};
        }
    }
}

// The same for the prefixes that overlap `src`, as overlap() means it.
template <typename Value, typename Visitor>
void for_each_overlapping(const std::map<net::Prefix, Value>& map, const net::Prefix& src, net::Family family,
                          Visitor visit) {
    const net::Prefix own = family == src.family() ? src : net::Prefix::any(family);
    for_each_around(map, own, visit);
    for (auto inner = map.upper_bound(own); inner != map.end() && src.contains(inner->first); ++inner)
        visit(inner->second);
}

bool covers(const Expansion& expansion, const net::Prefix& src) {
    bool found = false;
    for_each_around(expansion, src, [&](const Attributes& /*attributes*/) { found = true; });
    return found;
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
        for (std::size_t i = 0; i < routes.size(); ++i)
            by_dst_[routes[i].pair.dst()][routes[i].pair.src()] = i;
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
        bool found = false;
        for_each_around(*by_dst_.find(route.pair.dst()), src, [&](std::size_t other) {
            found = found || (routes_[other].pair.src().length() > route.pair.src().length() &&
                              covers(expansion(other), src));
        });
        return found;
    }

private:
    // A route towards a next hop: one of the FIB, or the static route `index`.
    struct Step {
        Route route;
        std::optional<std::size_t> index;
    };

    using BySource = std::map<net::Prefix, std::vector<Route>>;

    // The FIB's routes towards a next hop, but for the static ones.
    const BySource& others_towards(const net::Address& via) {
        const auto [known, is_new] = others_.try_emplace(via);
        if (!is_new) return known->second;
        for (Route& route : fib_.routes_covering(via)) {
            if (route.attributes.origin != Origin::configured)
                known->second[route.pair.src()].push_back(std::move(route));
        }
        return known->second;
    }

    std::vector<Step> steps_towards(const net::Address& via, const net::Prefix& src) {
        std::vector<Step> steps;
        for_each_overlapping(others_towards(via), src, via.family(), [&](const std::vector<Route>& routes) {
            for (const Route& route : routes) steps.push_back({route, std::nullopt});
        });
        by_dst_.for_each_covering(net::Prefix::host(via), [&](const net::Prefix&, const auto& by_src) {
            for_each_overlapping(by_src, src, via.family(), [&](std::size_t i) {
                steps.push_back({{routes_[i].pair, {Origin::configured, routes_[i].metric}}, i});
            });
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
        for (const Step& step : steps_towards(*route.via, src)) {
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
    net::PrefixMap<std::map<net::Prefix, std::size_t>> by_dst_;  // and then by source
    std::map<net::Address, BySource> others_;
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
