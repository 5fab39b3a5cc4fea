#include "xbabel/rib/rib.hpp"

#include <algorithm>

#include "holds.hpp"
#include "inputs.hpp"

namespace xbabel::rib {

using babel::RouteChange;

Rib::Rib(const config::Config& config, const kernel::LinkMap& links, Sinks sinks, TimeSource now)
    : config_(config),
      links_(links),
      sinks_(std::move(sinks)),
      now_(now),
      originator_(config, links, sinks_.kernel.foreign(), statics_,
                  [this](const net::PrefixPair& pair, const std::optional<Origination>& origination) {
                      if (origination) {
                          sinks_.protocol.originate(pair, origination->route);
                      } else {
                          sinks_.protocol.withdraw(pair);
                      }
                  }),
      sync_(sinks_.kernel, fibs_, std::move(now), [this](const net::Prefix& dst) {
          originator_.route_changed(dst);
          uplinks_.foreign_changed(dst);
          if (swallowed_.erase(dst) != 0) owes_retry_ = true;
      }) {}

void Rib::pass_on_capabilities() {
    const bool ipv6 = sinks_.kernel.holds_source_specific(net::Family::ipv6);
    const bool ipv4 = sinks_.kernel.holds_source_specific(net::Family::ipv4);
    if (!ipv6) sinks_.warn("the kernel lacks CONFIG_IPV6_SUBTREES: IPv6 source-specific routes are ignored");
    if (!ipv4)
        sinks_.warn("the kernel lacks CONFIG_IP_MULTIPLE_TABLES: IPv4 source-specific routes are ignored");
    sinks_.protocol.set_capabilities({ipv6, ipv4});
}

void Rib::load(const uplink::Memory& of_uplinks, const std::function<void()>& meanwhile) {
    pass_on_capabilities();
    follow_tables();
    feed_.follow_wanted_tables();
    statics_.configure(static_routes_of(config_, links_));
    sync_.follow_carriers(links_);
    std::vector<RouteChange> maybe_static;
    uplinks_.reconfigure();
    sync_.load(
        [&](std::uint32_t table, const fib::Route& route) {
            if (uplinks_.is_own(route)) return uplinks().restore(of_uplinks, now_());
            adopt(table, route, maybe_static);
        },
        meanwhile);

    resolve_statics();
    for (const RouteChange& change : maybe_static) {
        if (statics_.expanded().contains(change.pair)) {
            apply({change.pair, RouteChange::Kind::gone});
        } else {
            sinks_.protocol.adopt(change);
        }
    }
    review_uplinks();
    // This is finished at once, as a request for a route that is not originated yet would get a retraction.
    originator_.reconfigure();
    for (; originator_.has_work(); meanwhile()) originator_.step();
}

// Static routes look like Babel's in the kernel. Whether a route was a static one shows only once its next
// hop has been resolved, perhaps through other adopted routes, so those in question wait in `maybe_static`.
void Rib::adopt(std::uint32_t table, const fib::Route& route, std::vector<RouteChange>& maybe_static) {
    const fib::Action& action = route.attributes.action;
    RouteChange change{route.pair, RouteChange::Kind::unreachable};
    if (action.kind == fib::Action::Kind::forward && action.gateway) {
        change = {route.pair, RouteChange::Kind::forward, action.ifindex, *action.gateway};
    } else if (action.kind != fib::Action::Kind::reject) {
        return;
    }
    if (table != config_.kernel.export_table) change.table = table;
    change.preferred_source = route.attributes.preferred_source;
    if (config_.babel.reflect_metric && route.attributes.metric > config_.kernel.metric)
        change.metric = static_cast<std::uint16_t>(
            std::min<std::uint32_t>(route.attributes.metric - config_.kernel.metric, UINT16_MAX));
    apply(change);
    if (statics_.has_destination(route.pair.dst())) {
        maybe_static.push_back(change);
    } else {
        sinks_.protocol.adopt(change);
    }
}

void Rib::reconfigure() {
    follow_tables();
    statics_.configure(static_routes_of(config_, links_));
    uplinks_.reconfigure();
    retry_refused();
    originator_.reconfigure();
}

void Rib::links_changed(std::span<const kernel::Loss> losses) {
    sinks_.kernel.note_losses(losses);
    statics_.configure(static_routes_of(config_, links_));
    sync_.follow_carriers(links_);
    retry_refused();
    originator_.links_changed();
}

void Rib::tick() {
    constexpr unsigned ticks_between_retries = 60;
    const LinksByFamily swallowing = sync_.swallowing();
    sync_.follow_carriers(links_);
    uplinks_.tick();
    if (++ticks_ % ticks_between_retries == 0 || owes_retry_ || sync_.swallowing() != swallowing)
        retry_refused();
}

void Rib::retry_refused() {
    swallowed_.clear();
    owes_retry_ = false;
    statics_.retry();
    uplinks_.retry();
    sinks_.protocol.retry_refused();
}

void Rib::follow_tables() {
    std::set<std::uint32_t> written{config_.kernel.export_table};
    for (const babel::FilterRule& rule : config_.babel.filters.install) {
        if (rule.table) written.insert(*rule.table);
    }
    sync_.follow(written, config_.kernel.import_tables);
}

// A hold would hide a route that the pair still has, or keep its packets from an uplink. It is needed only
// where they would follow a shorter prefix to a Babel neighbour, which may still send them back.
bool Rib::could_loop(const net::PrefixPair& withdrawn) const {
    for (const fib::Route& route : main_.routes_covering(withdrawn.dst().address())) {
        if (!route.pair.dst().contains(withdrawn.dst())) continue;
        const bool has_all_sources = route.pair.src().contains(withdrawn.src());
        if (!has_all_sources && !withdrawn.src().contains(route.pair.src())) continue;
        if (route.pair == withdrawn && route.attributes.origin == fib::Origin::babel) continue;
        const auto link = links_.find(route.attributes.action.ifindex);
        if (link != links_.end() && !link->second.running) continue;
        const config::InterfaceEntry* entry =
            link == links_.end() ? nullptr : config_.find_interface(link->second.name);
        const bool is_shorter = route.pair.dst() != withdrawn.dst() ||
                                route.pair.is_source_specific() != withdrawn.is_source_specific() ||
                                route.attributes.origin == fib::Origin::uplink;
        if (is_shorter && route.attributes.action.gateway && entry != nullptr && entry->speaks_babel)
            return true;
        if (has_all_sources) return false;
    }
    return false;
}

void Rib::apply(const RouteChange& change) {
    if (change.kind == RouteChange::Kind::unreachable && is_host_on_link(main_, change.pair))
        return apply({change.pair, RouteChange::Kind::gone});
    if (change.withdrawn && !could_loop(change.pair)) return apply({change.pair, RouteChange::Kind::gone});
    uplinks_.own_changed(change.pair.dst());
    const std::uint32_t wanted = change.table.value_or(config_.kernel.export_table);
    for (auto& [table, fib] : fibs_) {
        if (table != wanted || change.kind == RouteChange::Kind::gone)
            fib.erase(change.pair, fib::Origin::babel);
    }
    if (change.kind == RouteChange::Kind::gone) {
        owes_retry_ =
            owes_retry_ || (change.pair.family() == net::Family::ipv4 && change.pair.is_source_specific());
        return;
    }
    fib::Attributes attributes{fib::Origin::babel,
                               kernel_metric(config_, change.pair.family(), change.metric),
                               {fib::Action::Kind::reject}};
    if (change.kind == RouteChange::Kind::forward) {
        attributes.action = fib::Action::via(change.ifindex, change.next_hop);
        attributes.preferred_source = change.preferred_source;
    } else if (config_.babel.reflect_metric ||
               sinks_.kernel.foreign().winner(wanted, change.pair, [](std::uint32_t) { return false; })) {
        // A hold keeps packets from shorter prefixes, and must not hide a fallback for the pair itself.
        constexpr std::uint32_t behind_fallbacks = 4'000'000'000;
        attributes.metric = behind_fallbacks;
    }
    fibs_[wanted].set({change.pair, attributes});
}

void Rib::resolve_statics() {
    if (!statics_.is_stale()) return;
    const auto before = statics_.states();
    for (const net::PrefixPair& pair : statics_.resolve(main_, fibs_[config_.kernel.export_table])) {
        originator_.route_changed(pair.dst());
        uplinks_.own_changed(pair.dst());
    }
    for (std::size_t i = 0; i < before.size(); ++i) {
        const fib::StaticRoute& route = statics_.routes()[i];
        if (statics_.states()[i] != fib::StaticRoutes::State::loop || before[i] == statics_.states()[i])
            continue;
        sinks_.warn(fmt::format("static route {} is refused: its next hop {} leads back to it in a loop",
                                route.pair, *route.via));
    }
}

void Rib::review_uplinks() {
    if (uplinks_.has_work() && uplinks_.review(now_())) originator_.set_uplinks(uplinks_.plan());
}

bool Rib::has_work() const {
    return sync_.has_work() || statics_.is_stale() || uplinks_.has_work() || originator_.has_work() ||
           feed_.has_work();
}

bool Rib::has_backlog() const {
    return std::ranges::any_of(fibs_, [](const auto& each) { return each.second.has_changes(); });
}

// All static routes are resolved together. What that changes would wait behind a backlog anyway, and each
// slice of the backlog could call for it again.
void Rib::step() {
    sync_.read();
    if (!has_backlog()) resolve_statics();
    review_uplinks();
    const bool has_refusals = publish();
    // What the kernel has just refused must reach neither the neighbours nor the fast path.
    const bool resolves = statics_.is_stale() && (has_refusals || !has_backlog());
    if (resolves || uplinks_.has_work()) {
        if (resolves) resolve_statics();
        review_uplinks();
        publish();
    }
    originator_.step();
    feed_.step();
}

bool Rib::publish() {
    const bool was_unsettled = statics_.is_stale();
    std::optional<net::Prefix> unsettling;  // the change that has the static routes resolved again
    const auto refusals = sync_.write([&](std::uint32_t table, const net::Prefix& dst) {
        feed_.changed(table, dst);
        if (table != kernel::main_table) return;
        statics_.notice(dst);
        if (!unsettling && statics_.is_stale()) unsettling = dst;
        if (!sync_.swallowing().empty()) refuse_if_swallowed(dst);
    });
    if (refusals.empty()) return false;
    const bool is_stale = has_stale_view();
    for (const kernel::Refusal& refusal : refusals) {
        // A static route learns of a change to its next hop only as that change is written.
        const bool lags =
            statics_.expanded().contains(refusal.pair) &&
            (has_backlog() || was_unsettled || (unsettling && unsettling != refusal.pair.dst()));
        refuse(refusal, is_stale || lags);
    }
    return true;
}

bool Rib::has_stale_view() const {
    return sinks_.kernel.awaits_audit() || sinks_.kernel.has_unread_events() || sinks_.links_are_behind();
}

void Rib::refuse(const kernel::Refusal& refusal, bool from_stale_view) {
    const bool is_fault = !from_stale_view || !stale_refusals_.excuse(now_());
    if (statics_.expanded().contains(refusal.pair)) statics_.refuse(refusal.pair);
    uplinks_.refuse(refusal.pair, is_fault);
    sinks_.protocol.refuse(refusal.pair);
    if (!is_fault) {
        owes_retry_ = true;
        return;
    }
    ++refused_;
    sinks_.protocol.report(refusal);
}

// A Babel route behind one that has no carrier gets no packets, so it must not be relayed.
void Rib::refuse_if_swallowed(const net::Prefix& dst) {
    const std::vector<fib::Route> routes = main_.routes_to(dst);
    for (const fib::Route& route : routes) {
        if (route.attributes.origin != fib::Origin::babel ||
            route.attributes.action.kind != fib::Action::Kind::forward)
            continue;
        const fib::Attributes& winner = std::ranges::find(routes, route.pair, &fib::Route::pair)->attributes;
        if (winner.origin != fib::Origin::kernel ||
            !sync_.swallowing().contains({winner.action.ifindex, dst.family()}))
            continue;
        swallowed_.insert(dst);
        sinks_.protocol.refuse(route.pair);
        sinks_.protocol.report(
            {route.pair,
             {ENETDOWN,
              fmt::format(
                  "a route without carrier wins; set net.{}.conf.all.ignore_routes_with_linkdown to 1",
                  net::name_of(dst.family()))}});
    }
}

void Rib::report_to(metrics::Report& report) const {
    using enum fib::Origin;
    auto& routes = report.gauge({"fib_routes", "Routes in the FIB, the kernel's own included."});
    for (const fib::Origin origin : {local, kernel, configured, fib::Origin::uplink, babel}) {
        std::size_t count = 0;
        for (const auto& [table, fib] : fibs_)
            count += fib.route_count(net::Family::ipv6, origin) + fib.route_count(net::Family::ipv4, origin);
        routes.set({{"origin", name_of(origin)}}, count);
    }
    using State = fib::StaticRoutes::State;
    auto& statics = report.gauge({"static_routes", "Configured static routes."});
    for (const State state : {State::active, State::unresolved, State::loop, State::refused}) {
        statics.set({{"state", name_of(state)}},
                    static_cast<std::size_t>(std::ranges::count(statics_.states(), state)));
    }
    uplinks().report_to(report);
    report.counter({"refused_routes", "Routes that the kernel would not install."}).set(refused_);
    sinks_.kernel.counters().report_to(report);
}

}  // namespace xbabel::rib
