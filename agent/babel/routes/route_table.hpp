// The route table (RFC 8966 §3.2.6), grouped by pair, and the changes that it owes to the forwarding plane.
#pragma once

#include <deque>
#include <map>

#include "context.hpp"
#include "routes/announced_pairs.hpp"
#include "routes/stable_map.hpp"

namespace xbabel::babel {

inline RouteCounts& counts_of(TableSizes& sizes, const net::PrefixPair& pair) {
    return sizes.routes.at(static_cast<std::size_t>(pair.family())).at(pair.is_source_specific() ? 1 : 0);
}

// A tree rather than a hash table: it never stops to rehash, and a key is a cursor that stays valid.
class RouteTable {
public:
    using Map = StableMap<net::PrefixPair, PairState>;

    explicit RouteTable(Context& context) : context_(context) {}

    PairRow* find(const net::PrefixPair& pair) { return rows_.find(pair); }
    const PairRow* find(const net::PrefixPair& pair) const { return rows_.find(pair); }
    PairRow& find_or_add(const net::PrefixPair& pair) { return rows_.find_or_add(pair); }
    // A position is valid until a row is added or erased.
    Map::Iterator after(const std::optional<net::PrefixPair>& cursor);
    Map::ConstIterator after(const std::optional<net::PrefixPair>& cursor) const;
    Map::Iterator end() { return rows_.end(); }
    Map::ConstIterator end() const { return rows_.end(); }
    Map::Iterator erase(Map::Iterator position) { return rows_.erase(position); }
    std::size_t size() const { return rows_.size(); }
    std::size_t route_count() const { return route_count_; }
    // Neighbours and requests are counted elsewhere, and are zero here.
    const TableSizes& sizes() const { return sizes_; }
    bool has_adopted() const { return adopted_ != 0; }

    LearntRoute& add_route(PairRow& row, HopRef hop);
    void remove_route(PairRow& row, const LearntRoute& route);
    // Queues a change if the forwarding plane would see one.
    void set_status(PairRow& row, PairStatus status, HopRef hop = nullptr);
    void set_install_options(PairRow& row, const InstallOptions& options);
    // Of the selected route.
    void note_new_metric(PairRow& row);
    void set_local(PairRow& row, const std::optional<LocalRoute>& route);
    // The default one, unless the pair has_local().
    LocalRoute local_of(const PairState& state) const {
        return state.has_local() ? locals_[state.local_] : LocalRoute{};
    }
    // Calls change(SourceTable&).
    template <typename Change>
    void change_sources(PairState& state, const Change& change) {
        sizes_.sources -= state.sources_.size();
        change(state.sources_);
        sizes_.sources += state.sources_.size();
    }
    // For what the forwarding plane holds already.
    void adopt(PairRow& row, PairStatus status, HopRef hop, const InstallOptions& options);

    AnnouncedPairs& announced_pairs() { return announced_pairs_; }

    bool has_changes() const { return !changes_.empty(); }
    std::vector<RouteChange> take_changes(std::size_t max);

    // The earliest time at which a row needs to be looked at again.
    Time due() const { return due_; }
    void note_due(Time time) { due_ = std::min(due_, time); }
    void clear_due() { due_ = never; }

    // The first rule that the table breaks, or nothing. It walks the whole table.
    std::string find_violation() const;

private:
    void count_status(const PairRow& row, int step);
    std::uint16_t number_of(const InstallOptions& options);
    void queue_change(PairRow& row);

    Context& context_;
    Map rows_;
    LocalRoutes locals_;
    std::size_t route_count_ = 0;
    std::size_t adopted_ = 0;
    TableSizes sizes_;
    AnnouncedPairs announced_pairs_;
    std::deque<PairRow*> changes_;
    std::vector<InstallOptions> install_options_{1};
    std::map<InstallOptions, std::uint16_t> option_numbers_ = {{{}, 0}};
    Time due_ = never;
};

}  // namespace xbabel::babel
