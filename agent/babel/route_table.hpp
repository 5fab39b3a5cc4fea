// The route table (RFC 8966 §3.2.6), grouped by pair, and the changes that it owes to the forwarding plane.
#pragma once

#include <deque>
#include <map>

#include "context.hpp"
#include "neighbour.hpp"
#include "source_table.hpp"

namespace xbabel::babel {

// A retracted or expired route is removed at once. The hold time is kept for the pair as a whole.
struct Route {
    Neighbour& neighbour() const { return *hop->neighbour; }
    bool expires_at_all() const { return interval != Interval::max(); }
    Metric current_metric() const { return advertised.metric + neighbour().cost + penalty; }

    std::shared_ptr<const Hop> hop;
    RouterId origin{};
    Distance advertised;
    Interval interval{};
    Metric penalty;            // from policy; infinite for a route that cannot be installed
    Metric metric = infinity;  // as of `measured`
    bool selected : 1 = false;
    bool refresh_requested : 1 = false;
    bool refused : 1 = false;
    Stamp expires;
    Stamp measured;
    float smoothed = 0;
};

enum class State : std::uint8_t {
    idle,
    selected,
    adopted,  // forwarded as the previous run left it
    held,     // RFC 8966 §3.5.4
    local,
};

// Where the install filter puts a route.
struct Placement {
    std::optional<std::uint32_t> table;
    std::optional<net::Address> preferred_source;

    friend bool operator==(const Placement&, const Placement&) = default;
};

// All that is known of one pair. A million of these must stay small.
struct Entry {
    Route* find(const Neighbour& neighbour);
    const Route* selected() const;
    bool is_feasible(const Route& route) const {
        return sources.is_feasible(route.origin, route.advertised, route.selected);
    }
    bool is_announced() const { return state == State::selected || state == State::local; }
    // Queues point at entries, which therefore stay until they have left them all.
    bool is_disposable() const {
        return state == State::idle && routes.empty() && sources.size() == 0 && !logged && !changed &&
               !reconsidered && !repeating;
    }

    absl::InlinedVector<Route, 1> routes;
    SourceTable sources;
    std::shared_ptr<const Hop> hop;  // when selected or adopted
    LocalRoute local;
    Stamp held_until;
    std::uint32_t log_position = 0;
    RouterId announced_origin{};
    Metric announced_metric = infinity;
    std::uint16_t placement = 0;
    State state = State::idle;

    bool inherited : 1 = false;  // the previous run announced the pair, with a seqno that is not known yet
    bool installed : 1 = false;  // as far as the forwarding plane has been told
    bool changed : 1 = false;
    bool reconsidered : 1 = false;
    bool logged : 1 = false;
    bool repeating : 1 = false;
    // Neighbours that no longer get the pair, by split horizon or by a filter, may have it from before.
    bool moved : 1 = false;
    bool origin_changed : 1 = false;
    std::uint8_t repeats : 2 = 0;
};

using Node = std::pair<const net::PrefixPair, Entry>;

// A tree rather than a hash table: it never stops to rehash, and a key is a cursor that stays valid.
class RouteTable {
public:
    using Map = std::map<net::PrefixPair, Entry>;

    explicit RouteTable(Context& context) : context_(context) {}

    Node* find(const net::PrefixPair& pair);
    const Node* find(const net::PrefixPair& pair) const;
    Node& find_or_add(const net::PrefixPair& pair) { return *entries_.try_emplace(pair).first; }
    Map::iterator after(const std::optional<net::PrefixPair>& cursor);
    Map::const_iterator after(const std::optional<net::PrefixPair>& cursor) const;
    Map::const_iterator end() const { return entries_.end(); }
    Map::iterator erase(Map::iterator position) { return entries_.erase(position); }
    std::size_t size() const { return entries_.size(); }
    std::size_t route_count() const { return route_count_; }

    Route& add_route(Node& node, std::shared_ptr<const Hop> hop);
    void remove_route(Node& node, const Route& route);
    // Queues a change if the forwarding plane would see one.
    void set_state(Node& node, State state, std::shared_ptr<const Hop> hop = nullptr);
    void set_placement(Node& node, const Placement& placement);
    // For what the forwarding plane holds already.
    void adopt(Node& node, State state, std::shared_ptr<const Hop> hop, const Placement& placement);

    bool has_changes() const { return !changes_.empty(); }
    std::vector<RouteChange> take_changes(std::size_t max);

    // The earliest time at which an entry needs to be looked at again.
    Time due() const { return due_; }
    void note_due(Time time) { due_ = std::min(due_, time); }
    void clear_due() { due_ = never; }

private:
    RouteCounts& counts_of(const net::PrefixPair& pair);
    void count_state(const Node& node, int step);
    std::uint16_t number_of(const Placement& placement);
    void queue_change(Node& node);

    Context& context_;
    Map entries_;
    std::size_t route_count_ = 0;
    std::deque<Node*> changes_;
    std::vector<Placement> placements_{1};
    Time due_ = never;
};

}  // namespace xbabel::babel
