#include "xbabel/kernel/routes.hpp"

#include <spdlog/spdlog.h>

#include <deque>

#include "route_monitor.hpp"
#include "route_writer.hpp"

namespace xbabel::kernel {

class Routes::State final : public RouteMonitor::Listener {
public:
    using Sighting = ForeignRoutes::Sighting;
    enum class Audit : std::uint8_t { idle, dumping, sweeping_foreign, sweeping_own };

    explicit State(ForeignHandler handler) : on_foreign_change(std::move(handler)) {}

    void on_route(const Route& route, Sighting sighting) override {
        if (sighting == Sighting::deleted && route.key.pair.family() == net::Family::ipv6) disturbed = true;
        if (route.attributes.protocol == own_protocol) return on_own_route(route, sighting);
        if (sighting != Sighting::dumped && writer.installed().find(route.key) != nullptr)
            audit_wanted = true;
        if (sighting == Sighting::dumped) last_foreign = route.key;
        if (!followed.contains(route.key.table)) return;
        const auto effect = foreign.see(route, sighting);
        audit_wanted = audit_wanted || effect.needs_dump;
        if (effect.changed) on_foreign_change(route.key.table, route.key.pair);
    }

    void on_own_route(const Route& route, Sighting sighting) {
        // Of routes with one key, the first in a dump is the one that the kernel uses.
        const bool overtaken = last_foreign == route.key && is_throw(route.attributes);
        if (loading && !overtaken) {
            if (sighting != Sighting::deleted) writer.adopt(route);
        } else if (sighting == Sighting::dumped && !overtaken ? writer.check_dumped(route)
                                                              : writer.doubt(route)) {
            drifted.push_back(route.key.pair.dst());
        }
    }

    // An IPv6 dump finds its place again by counting, so it skips routes when earlier ones are deleted
    // meanwhile.
    void on_dump_end(bool complete) override {
        disturbed = writer.take_deleted_ipv6() || disturbed;
        audit_wanted = audit_wanted || !complete || disturbed;
        incomplete_dumps = complete ? incomplete_dumps : incomplete_dumps + 1;
        audit = complete ? Audit::sweeping_foreign : Audit::idle;
        passes_to_miss = disturbed ? 2 + incomplete_dumps : 1;
        if (complete) incomplete_dumps = 0;
    }

    void on_overflow() override {
        ++counters.overflows;
        audit_wanted = true;
    }
    void on_rule_change() override { rules.suspect_tampering(); }
    void on_nexthop_deletion() override { audit_wanted = true; }

    void sweep() {
        constexpr std::size_t slice = 2048;
        if (audit == Audit::sweeping_foreign) {
            for (const RouteKey& key : foreign.store().unmarked(cursor, slice, passes_to_miss)) {
                foreign.forget(key);
                on_foreign_change(key.table, key.pair);
            }
            if (!cursor) audit = Audit::sweeping_own;
        } else if (audit == Audit::sweeping_own) {
            for (const RouteKey& key : writer.installed().unmarked(cursor, slice, passes_to_miss)) {
                writer.doubt({key, *writer.installed().find(key)});
                drifted.push_back(key.pair.dst());
            }
            if (!cursor) audit = Audit::idle;
        }
    }

    template <typename Visitor>
    void for_each_installed(Visitor visit) {
        for (auto page = writer.installed().routes_after(std::nullopt, 1024); !page.empty();
             page = writer.installed().routes_after(page.back().key, 1024)) {
            for (const Route& route : page) visit(route);
        }
    }

    ForeignHandler on_foreign_change;
    RouteCounters counters;
    SourceRules rules;
    RouteWriter writer{rules, counters};
    bool ipv6_sources = writer.can_hold_ipv6_sources();
    ForeignRoutes foreign;
    RouteMonitor monitor{*this, writer.port_id()};
    std::set<std::uint32_t> followed;
    std::deque<net::Prefix> drifted;
    bool loading = false;
    int rule_error = 0;

    Audit audit = Audit::idle;
    bool audit_wanted = false;
    bool disturbed = false;
    unsigned incomplete_dumps = 0;
    unsigned passes_to_miss = 1;  // before a route counts as gone
    std::optional<RouteKey> cursor;
    std::optional<RouteKey> last_foreign;
};

Routes::Routes(ForeignHandler on_foreign_change)
    : state_(std::make_unique<State>(std::move(on_foreign_change))) {}
Routes::~Routes() = default;

bool Routes::holds_source_specific(net::Family family) const {
    return family == net::Family::ipv4 ? state_->rules.is_supported() : state_->ipv6_sources;
}

const RouteCounters& Routes::counters() const { return state_->counters; }

void Routes::follow(std::set<std::uint32_t> tables) {
    if (tables != state_->followed) request_audit();
    state_->followed = std::move(tables);
}

std::optional<fib::Attributes> Routes::best_foreign(std::uint32_t table, const net::PrefixPair& pair) const {
    const fib::Attributes* best = state_->foreign.store().lowest_metric(table, pair);
    return best != nullptr ? std::optional(*best) : std::nullopt;
}

std::vector<Route> Routes::foreign_routes_to(const net::Prefix& dst) const {
    return state_->foreign.store().routes_to(dst);
}

std::vector<Route> Routes::foreign_routes_after(const std::optional<RouteKey>& cursor,
                                                std::size_t most) const {
    return state_->foreign.store().routes_after(cursor, most);
}

void Routes::load(const std::function<void(std::uint32_t, const fib::Route&)>& adopt) {
    state_->loading = true;
    for (int attempt = 0; attempt == 0 || (attempt < 3 && wants_audit()); ++attempt) {
        start_audit();
        while (is_auditing()) process();
    }
    state_->loading = false;

    state_->for_each_installed([&](const Route& route) {
        state_->drifted.push_back(route.key.pair.dst());
        if (route.key.metric == derived_metric || is_throw(route.attributes)) return;
        const net::PrefixPair pair = state_->writer.pair_of(route.key);
        if (!SourceRules::is_source_table(route.key.table)) {
            adopt(route.key.table, {pair, route.attributes});
        } else if (pair.is_source_specific()) {
            adopt(main_table, {pair, route.attributes});
        }
    });
}

int Routes::fd() const { return state_->monitor.fd(); }

bool Routes::process() {
    const bool more = state_->monitor.read();
    state_->sweep();
    return more || is_auditing();
}

void Routes::request_audit() { state_->audit_wanted = true; }
bool Routes::wants_audit() const { return state_->audit_wanted; }
bool Routes::is_auditing() const { return state_->audit != State::Audit::idle; }

void Routes::start_audit() {
    if (is_auditing()) return;
    state_->audit = State::Audit::dumping;
    state_->audit_wanted = false;
    state_->disturbed = false;
    state_->last_foreign.reset();
    state_->writer.take_deleted_ipv6();
    state_->writer.begin_dump();
    state_->foreign.begin_dump();
    state_->rules.suspect_tampering();
    state_->monitor.start_dump();
}

std::vector<net::Prefix> Routes::take_drifted(std::size_t most) {
    auto& drifted = state_->drifted;
    const auto end = drifted.begin() + static_cast<std::ptrdiff_t>(std::min(most, drifted.size()));
    std::vector<net::Prefix> taken(drifted.begin(), end);
    drifted.erase(drifted.begin(), end);
    return taken;
}

bool Routes::has_drifted() const { return !state_->drifted.empty(); }

void Routes::install(const net::Prefix& dst, const Fibs& fibs) {
    Plan plan;
    for (const auto& [table, fib] : fibs) {
        plan_destination(fib, table, dst, state_->foreign.store(), state_->rules, plan);
    }
    for (const auto& [pair, outcome] : plan.impossible) state_->writer.refuse(pair, outcome);
    state_->writer.write(dst, plan.routes, state_->foreign.store());
}

std::vector<Refusal> Routes::flush() {
    auto refusals = state_->writer.flush();
    if (!state_->rules.needs_sync()) return refusals;
    const auto [outcome, repaired] = state_->rules.sync();
    if (repaired) ++state_->counters.repaired_rules;
    if (std::exchange(state_->rule_error, outcome.error) != outcome.error && !outcome) {
        spdlog::error("cannot install the policy rules of IPv4 source-specific routes: {}",
                      outcome.to_string());
    }
    return refusals;
}

void Routes::remove_all() {
    state_->for_each_installed([&](const Route& route) { install(route.key.pair.dst(), {}); });
    state_->rules.suspect_tampering();
    flush();
}

}  // namespace xbabel::kernel
