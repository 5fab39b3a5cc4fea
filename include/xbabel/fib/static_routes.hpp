// Static routes, whose next hops are resolved through the FIB and expanded by source
// (draft-ietf-rtgwg-dst-src-routing-00 §3.1, variant 4).
#pragma once

#include <map>
#include <set>
#include <utility>
#include <vector>

#include "xbabel/fib/fib.hpp"

namespace xbabel::fib {

struct StaticRoute {
    net::PrefixPair pair;
    std::optional<net::Address> via;
    std::uint32_t ifindex = 0;  // zero makes `via` recursive
    std::uint32_t metric = 0;
    bool reject = false;

    friend bool operator==(const StaticRoute&, const StaticRoute&) = default;
};

class StaticRoutes {
public:
    enum class State : std::uint8_t { active, unresolved, loop, refused };
    // How many static routes one next hop may be resolved through. A longer chain is refused as a loop.
    static constexpr std::size_t max_depth = 64;

    void configure(std::vector<StaticRoute> routes);
    // To be told of each changed destination of the FIB.
    void notice(const net::Prefix& dst);
    // The kernel would not take this pair of expanded(). It is left out until retry().
    void refuse(const net::PrefixPair& pair) { stale_ = refused_.insert(pair).second || stale_; }
    void retry() { stale_ = !std::exchange(refused_, {}).empty() || stale_; }
    bool has_destination(const net::Prefix& dst) const { return destinations_.contains(dst); }
    bool is_stale() const { return stale_; }
    // Looks next hops up in `fib`, and brings the routes of Origin::configured in `target`, which may be the
    // same, up to date. Returns the pairs that changed.
    std::vector<net::PrefixPair> resolve(const Fib& fib, Fib& target);

    const std::vector<StaticRoute>& routes() const { return routes_; }
    // In the order of routes(), as of the last resolve().
    const std::vector<State>& states() const { return states_; }
    const std::map<net::PrefixPair, Attributes>& expanded() const { return expanded_; }

private:
    std::vector<StaticRoute> routes_;
    std::vector<State> states_;
    std::set<net::Prefix> destinations_;
    std::set<net::Address> next_hops_;
    std::map<net::PrefixPair, Attributes> expanded_;
    std::set<net::PrefixPair> refused_;
    bool stale_ = false;
};

constexpr const char* name_of(StaticRoutes::State state) {
    return std::array{"active", "unresolved", "loop", "refused"}.at(static_cast<std::size_t>(state));
}

}  // namespace xbabel::fib
