#include "routing.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/fastpath/fast_path.hpp"

namespace xbabel::daemon {
namespace {

using Change = babel::RouteChange;

constexpr std::size_t destinations_a_step = 256;

}  // namespace

Routing::Routing(const config::Config& config, const kernel::Links& links, babel::Router& router,
                 fastpath::FastPath& fast_path)
    : config_(config),
      links_(links),
      router_(router),
      fast_path_(fast_path),
      kernel_([this](std::uint32_t table, const net::PrefixPair& pair) { import_foreign(table, pair); }) {}

void Routing::load() {
    const bool ipv6 = kernel_.holds_source_specific(net::Family::ipv6);
    const bool ipv4 = kernel_.holds_source_specific(net::Family::ipv4);
    const bool exports_to_main = config_.kernel.export_table == kernel::main_table;
    if (!ipv6) spdlog::warn("the kernel lacks CONFIG_IPV6_SUBTREES: IPv6 source-specific routes are ignored");
    if (!ipv4)
        spdlog::warn("the kernel lacks CONFIG_IP_MULTIPLE_TABLES: IPv4 source-specific routes are ignored");
    router_.set_capabilities({ipv6, ipv4 && exports_to_main}, Clock::now());

    follow_tables();
    configure_statics();
    std::vector<Change> maybe_static;
    audits_.begin();
    kernel_.load([&](std::uint32_t table, const fib::Route& route) { adopt(table, route, maybe_static); });
    audits_.end();

    resolve_statics();
    for (const Change& change : maybe_static) {
        if (statics_.expanded().contains(change.pair)) {
            apply({change.pair, Change::Kind::gone});
        } else {
            router_.adopt(change, Clock::now());
        }
    }
    // A request for a route that is not announced yet would be answered with a retraction.
    announcer_.reconfigure();
    while (announcer_.has_work()) announcer_.step();
}

// Whether a route was a static one shows only when all that its next hop may depend on has been adopted.
void Routing::adopt(std::uint32_t table, const fib::Route& route, std::vector<Change>& maybe_static) {
    const fib::Action& action = route.attributes.action;
    Change change{route.pair, Change::Kind::unreachable};
    if (action.kind == fib::Action::Kind::forward && action.gateway) {
        change = {route.pair, Change::Kind::forward, action.ifindex, *action.gateway};
    } else if (action.kind != fib::Action::Kind::reject) {
        return;
    }
    if (table != config_.kernel.export_table) change.table = table;
    change.preferred_source = route.attributes.preferred_source;
    apply(change);
    if (statics_.has_destination(route.pair.dst())) {
        maybe_static.push_back(change);
    } else {
        router_.adopt(change, Clock::now());
    }
}

void Routing::reconfigure() {
    follow_tables();
    configure_statics();
    announcer_.reconfigure();
}

void Routing::links_changed() {
    kernel_.request_audit();
    configure_statics();
    announcer_.links_changed();
}

// Linux turns an IPv6 metric of zero into 1024.
std::uint32_t Routing::kernel_metric(net::Family family) const {
    return config_.kernel.metric == 0 && family == net::Family::ipv6 ? 1024 : config_.kernel.metric;
}

void Routing::follow_tables() {
    std::set<std::uint32_t> written{config_.kernel.export_table};
    for (const babel::FilterRule& rule : config_.babel.filters.install) {
        if (rule.table) written.insert(*rule.table);
    }
    for (const std::uint32_t table : written) {
        if (!fibs_.try_emplace(table).second) continue;
        // Its routes may be known already, from importing it.
        for (auto page = kernel_.foreign_routes_after(std::nullopt, destinations_a_step); !page.empty();
             page = kernel_.foreign_routes_after(page.back().key, destinations_a_step)) {
            for (const kernel::Route& route : page) {
                if (route.key.table == table) import_foreign(table, route.key.pair);
            }
        }
    }
    std::set<std::uint32_t> followed(config_.kernel.import_tables.begin(),
                                     config_.kernel.import_tables.end());
    followed.insert(kernel::local_table);
    for (const auto& [table, fib] : fibs_) followed.insert(table);
    kernel_.follow(std::move(followed));
}

void Routing::import_foreign(std::uint32_t table, const net::PrefixPair& pair) {
    announcer_.route_changed(pair.dst());
    if (table == kernel::local_table) {
        const net::PrefixPair key(pair.dst());
        const auto routes = kernel_.foreign_routes_to(pair.dst());
        if (std::ranges::any_of(routes,
                                [&](const kernel::Route& route) { return route.key.table == table; })) {
            main_.set({key, {fib::Origin::local, 0, {fib::Action::Kind::local}}});
        } else {
            main_.erase(key, fib::Origin::local);
        }
    } else if (const auto target = fibs_.find(table); target != fibs_.end()) {
        if (const auto best = kernel_.best_foreign(table, pair)) {
            target->second.set({pair, *best});
        } else {
            target->second.erase(pair, fib::Origin::kernel);
        }
    }
}

void Routing::apply(const Change& change) {
    const std::uint32_t wanted = change.table.value_or(config_.kernel.export_table);
    for (auto& [table, fib] : fibs_) {
        if (table != wanted || change.kind == Change::Kind::gone) fib.erase(change.pair, fib::Origin::babel);
    }
    if (change.kind == Change::Kind::gone) return;
    fib::Attributes attributes{
        fib::Origin::babel, kernel_metric(change.pair.family()), {fib::Action::Kind::reject}};
    if (change.kind == Change::Kind::forward) {
        attributes.action = fib::Action::via(change.ifindex, change.next_hop);
        attributes.preferred_source = change.preferred_source;
    }
    fibs_[wanted].set({change.pair, attributes});
}

void Routing::configure_statics() {
    std::vector<fib::StaticRoute> routes;
    for (const config::StaticRoute& configured : config_.static_routes) {
        fib::StaticRoute route{configured.pair, configured.via, 0, kernel_metric(configured.pair.family())};
        if (configured.interface) {
            const kernel::Link* link = links_.find(*configured.interface);
            if (link != nullptr && link->running) {
                route.ifindex = link->index;
            } else {
                route.via.reset();
            }
        }
        routes.push_back(route);
    }
    statics_.configure(std::move(routes));
}

void Routing::resolve_statics() {
    if (!statics_.is_stale()) return;
    const auto before = statics_.states();
    for (const net::PrefixPair& pair : statics_.resolve(main_, fibs_[config_.kernel.export_table])) {
        announcer_.route_changed(pair.dst());
    }
    for (std::size_t i = 0; i < before.size(); ++i) {
        const fib::StaticRoute& route = statics_.routes()[i];
        if (statics_.states()[i] != fib::StaticRoutes::State::loop || before[i] == statics_.states()[i])
            continue;
        spdlog::warn("static route {} is refused: its next hop {} leads back to it in a loop", route.pair,
                     *route.via);
    }
}

void Routing::replay() {
    replaying_ = fast_path_waits_ = true;
    replay_cursor_.reset();
}

bool Routing::has_changes() const {
    return kernel_.has_drifted() ||
           std::ranges::any_of(fibs_, [](const auto& entry) { return entry.second.has_changes(); });
}

bool Routing::has_work() const {
    return kernel_has_more_ || has_changes() || statics_.is_stale() || announcer_.has_work() ||
           fast_path_waits_;
}

void Routing::step() {
    read_kernel();
    resolve_statics();
    announcer_.step();
    publish();
    feed_fast_path();
}

void Routing::read_kernel() {
    if (!kernel_.is_auditing() && next_deadline() <= Clock::now()) {
        audits_.begin();
        kernel_.start_audit();
    }
    const bool auditing = kernel_.is_auditing();
    kernel_has_more_ = kernel_.process();
    if (auditing) audits_.end();
}

void Routing::publish() {
    const bool accelerated = fast_path_.is_loaded();
    for (auto& [table, fib] : fibs_) {
        for (const net::Prefix& dst : fib.take_changes(destinations_a_step)) {
            kernel_.install(dst, fibs_);
            if (table != kernel::main_table) continue;
            statics_.notice(dst);
            if (accelerated) fast_path_.update(fib.destination(dst));
        }
    }
    for (const net::Prefix& dst : kernel_.take_drifted(destinations_a_step)) kernel_.install(dst, fibs_);

    for (const auto& [pair, outcome] : kernel_.flush()) {
        router_.refuse(pair, Clock::now());
        if (!warnings_.allows(std::to_string(outcome.error))) continue;
        spdlog::warn("the kernel refused the route to {}: {}", pair, outcome.to_string());
    }
}

void Routing::feed_fast_path() {
    if (replaying_) {
        const auto page = main_.destinations_after(replay_cursor_, destinations_a_step);
        for (const net::Prefix& dst : page) fast_path_.update(main_.destination(dst));
        replaying_ = !page.empty();
        if (replaying_) replay_cursor_ = page.back();
    }
    fast_path_.flush();
    if (!fast_path_waits_ || replaying_ || main_.has_changes()) return;
    fast_path_waits_ = false;
    started_ = true;
    fast_path_.start();
}

void Routing::report_to(metrics::Report& report) const {
    using enum fib::Origin;
    auto& routes = report.gauge({"fib_routes", "Routes in the FIB, the kernel's own included."});
    for (const fib::Origin origin : {local, kernel, configured, babel}) {
        routes.set({{"origin", name_of(origin)}}, main_.route_count(net::Family::ipv6, origin) +
                                                      main_.route_count(net::Family::ipv4, origin));
    }
    using State = fib::StaticRoutes::State;
    auto& statics = report.gauge({"static_routes", "Configured static routes."});
    for (const State state : {State::active, State::unresolved, State::loop}) {
        statics.set({{"state", name_of(state)}},
                    static_cast<std::size_t>(std::ranges::count(statics_.states(), state)));
    }
    kernel_.counters().report_to(report);
}

}  // namespace xbabel::daemon
