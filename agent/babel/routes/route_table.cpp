#include "routes/route_table.hpp"

#include <utility>

namespace xbabel::babel {
namespace {

RouteChange::Kind kind_of(PairStatus status) {
    if (status == PairStatus::selected || status == PairStatus::adopted) return RouteChange::Kind::forward;
    return status == PairStatus::held ? RouteChange::Kind::unreachable : RouteChange::Kind::gone;
}

std::string_view violation_in_routes(const PairState& state) {
    const auto routes = state.routes();
    const auto selected =
        std::ranges::count_if(routes, [](const LearntRoute& route) { return route.selected; });
    if (selected != (state.status() == PairStatus::selected ? 1 : 0))
        return "a route is marked as selected exactly when its pair is";
    for (const LearntRoute& route : routes) {
        const auto is_twin = [&](const LearntRoute& other) {
            return &other.neighbour() == &route.neighbour();
        };
        if (std::ranges::count_if(routes, is_twin) != 1) return "a neighbour has one route for a pair";
        if (!route.selected) continue;
        if (route.hop != state.hop()) return "the selected route's next hop is the installed one";
        if (route.metric.is_infinite()) return "the selected route has a finite metric";
        if (route.metric <= route.advertised.metric) return "a metric grows at every hop";
        if (!state.is_feasible(route)) return "the selected route is feasible";
    }
    return {};
}

}  // namespace

LearntRoute* PairState::find(const Neighbour& neighbour) {
    auto* found = std::ranges::find_if(
        routes_, [&](const LearntRoute& route) { return &route.neighbour() == &neighbour; });
    return found == routes_.end() ? nullptr : found;
}

const LearntRoute* PairState::selected() const {
    const auto* found =
        std::ranges::find_if(routes_, [](const LearntRoute& route) { return route.selected; });
    return found == routes_.end() ? nullptr : found;
}

RouteTable::Map::Iterator RouteTable::after(const std::optional<net::PrefixPair>& cursor) {
    return cursor ? rows_.upper_bound(*cursor) : rows_.begin();
}

RouteTable::Map::ConstIterator RouteTable::after(const std::optional<net::PrefixPair>& cursor) const {
    return cursor ? rows_.upper_bound(*cursor) : rows_.begin();
}

LearntRoute& RouteTable::add_route(PairRow& row, HopRef hop) {
    ++route_count_;
    ++counts_of(sizes_, row.first).learnt;
    ++hop->neighbour->routes;
    return row.second.routes_.push_back({.hop = std::move(hop)});
}

void RouteTable::remove_route(PairRow& row, const LearntRoute& route) {
    --route_count_;
    --counts_of(sizes_, row.first).learnt;
    --route.neighbour().routes;
    row.second.routes_.erase(&route);
}

void RouteTable::set_status(PairRow& row, PairStatus status, HopRef hop) {
    PairState& state = row.second;
    if (status == state.status_ && hop == state.hop_) return;
    if (kind_of(status) != kind_of(state.status_) || (hop != nullptr && !hop->leads_like(*state.hop_))) {
        queue_change(row);
    }
    count_status(row, -1);
    state.status_ = status;
    state.hop_ = std::move(hop);
    count_status(row, +1);
}

void RouteTable::set_install_options(PairRow& row, const InstallOptions& options) {
    const std::uint16_t number = number_of(options);
    if (std::exchange(row.second.options_, number) != number) queue_change(row);
}

void RouteTable::note_new_metric(PairRow& row) {
    if (context_.settings().reflect_metric) queue_change(row);
}

void RouteTable::set_local(PairRow& row, const std::optional<LocalRoute>& route) {
    if (route) {
        locals_.assign(row.second.local_, *route);
    } else {
        locals_.release(row.second.local_);
    }
}

void RouteTable::adopt(PairRow& row, PairStatus status, HopRef hop, const InstallOptions& options) {
    PairState& state = row.second;
    state.installed_ = true;
    state.options_ = number_of(options);
    if (state.status_ == PairStatus::local) {
        queue_change(row);
        return;
    }
    count_status(row, -1);
    state.status_ = status;
    state.hop_ = std::move(hop);
    count_status(row, +1);
}

std::vector<RouteChange> RouteTable::take_changes(std::size_t max) {
    std::vector<RouteChange> changes;
    for (; !changes_.empty() && changes.size() < max; changes_.pop_front()) {
        auto& [pair, state] = *changes_.front();
        const InstallOptions& options = install_options_[state.options_];
        RouteChange change{.pair = pair, .kind = kind_of(state.status_), .table = options.table};
        if (change.kind == RouteChange::Kind::forward) {
            change.ifindex = state.hop_->ifindex;
            change.next_hop = state.hop_->address;
            change.preferred_source = options.preferred_source;
            if (context_.settings().reflect_metric)
                change.metric = state.selected() != nullptr ? state.selected()->metric.value : infinity.value;
        }
        change.withdrawn = state.status_ == PairStatus::held && state.selection.is_withdrawn();
        const bool installs = change.kind != RouteChange::Kind::gone;
        if (installs || state.installed_) changes.push_back(change);
        state.installed_ = installs;
        state.changed_ = false;
    }
    context_.reporter.statistics().route_changes += changes.size();
    return changes;
}

void RouteTable::count_status(const PairRow& row, int step) {
    RouteCounts& counts = counts_of(sizes_, row.first);
    const PairStatus status = row.second.status_;
    if (status == PairStatus::selected || status == PairStatus::adopted) counts.selected += step;
    if (status == PairStatus::adopted) adopted_ += step;
    if (status == PairStatus::selected) row.second.hop_->neighbour->selected_routes += step;
    if (status == PairStatus::held) counts.held += step;
    if (status == PairStatus::local) counts.local += step;
}

// Options come from the configuration, which limits their number.
std::uint16_t RouteTable::number_of(const InstallOptions& options) {
    if (options == install_options_.front()) return 0;
    const auto [entry, is_new] =
        option_numbers_.try_emplace(options, static_cast<std::uint16_t>(install_options_.size()));
    if (is_new) install_options_.push_back(options);
    return entry->second;
}

void RouteTable::queue_change(PairRow& row) {
    if (row.second.changed_) return;
    row.second.changed_ = true;
    changes_.push_back(&row);
}

// The rules that the table keeps between any two calls. Builds with XBABEL_CHECK_INVARIANTS check them.
std::string RouteTable::find_violation() const {
    TableSizes counted;
    std::size_t routes = 0;
    std::size_t adopted = 0;
    std::size_t changed = 0;
    for (const auto& [pair, state] : rows_) {
        const PairStatus status = state.status_;
        const bool forwards = status == PairStatus::selected || status == PairStatus::adopted;
        std::string_view broken = violation_in_routes(state);
        if (forwards != (state.hop_ != nullptr))
            broken = "a pair has a next hop exactly when it is forwarded";
        if (!state.changed_ && state.installed_ != (forwards || status == PairStatus::held))
            broken = "the forwarding plane is told of every change";
        if (!broken.empty()) return fmt::format("{}, at {}", broken, pair);

        RouteCounts& counts = counts_of(counted, pair);
        counts.learnt += state.routes_.size();
        counts.selected += forwards ? 1 : 0;
        counts.held += status == PairStatus::held ? 1 : 0;
        counts.local += status == PairStatus::local ? 1 : 0;
        counted.sources += state.sources_.size();
        routes += state.routes_.size();
        adopted += status == PairStatus::adopted ? 1 : 0;
        changed += state.changed_ ? 1 : 0;
    }
    const bool counts_agree = counted.routes == sizes_.routes && counted.sources == sizes_.sources &&
                              routes == route_count_ && adopted == adopted_ && changed == changes_.size();
    return counts_agree ? "" : "the counts match the table";
}

}  // namespace xbabel::babel
