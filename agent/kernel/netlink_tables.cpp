// Tables over netlink. The RouteMonitor reports events and dumps. Foreign routes go to ForeignRoutes, and the
// agent's own to the RouteWriter, which compares them with what it wrote.
#include <spdlog/spdlog.h>

#include <deque>

#include "audit.hpp"
#include "lifetime_poll.hpp"
#include "route_monitor.hpp"
#include "route_writer.hpp"
#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/kernel/tables.hpp"

namespace xbabel::kernel {
namespace {

class NetlinkTables final : public Tables, private RouteMonitor::Listener {
public:
    bool holds_source_specific(net::Family family) const override {
        return family == net::Family::ipv4 ? rules_.is_supported() : ipv6_sources_;
    }
    bool skips_without_carrier(net::Family family, const Link& link) const override {
        return kernel::skips_without_carrier(family, link);
    }
    const RouteCounters& counters() const override { return counters_; }
    std::vector<std::string> warnings() const override { return rules_.warnings(); }
    void set_trace_sink(KernelEventSink sink) override { trace_ = std::move(sink); }

    void follow(std::set<std::uint32_t> tables) override {
        if (tables != followed_) audit_.request();
        followed_ = std::move(tables);
    }

    const RouteStore& foreign() const override { return foreign_.store(); }

    void load(ForeignHandler on_foreign, const AdoptHandler& adopt) override {
        on_foreign_ = std::move(on_foreign);
        loading_ = true;
        for (int attempt = 0; attempt == 0 || (attempt < 3 && wants_audit()); ++attempt) {
            start_audit();
            while (is_auditing()) process();
        }
        loading_ = false;

        writer_.installed().for_each([&](const TableRoute& route) {
            drifted_.push_back(route.key.pair.dst());
            if (route.key.metric == derived_metric || is_throw(route.attributes)) return;
            fib::Route left{writer_.pair_of(route.key), route.attributes};
            left.attributes.metric = route.key.metric;
            if (!SourceRules::is_source_table(route.key.table)) {
                adopt(route.key.table, left);
            } else if (left.pair.is_source_specific()) {
                adopt(*rules_.home_of(route.key.table), left);
            }
        });
    }

    int fd() const override { return monitor_.fd(); }

    bool process() override {
        const bool more = monitor_.read();
        sweep();
        const bool polling = lifetimes_.step();
        if (foreign_.take_wants_dump()) audit_.request();
        return more || polling || is_auditing();
    }

    bool has_unread_events() const override { return monitor_.has_unread(); }
    RouteStore::Time next_deadline() const override { return lifetimes_.next_deadline(); }

    void request_audit() override { audit_.request(); }
    bool wants_audit() const override { return audit_.is_wanted(); }
    bool is_auditing() const override { return audit_.stage() != Audit::Stage::idle; }

    void start_audit() override {
        if (is_auditing()) return;
        audit_.begin_dump();
        last_dumped_foreign_.reset();
        writer_.take_deleted_ipv6();
        writer_.begin_dump();
        foreign_.begin_dump();
        rules_.suspect_tampering();
        monitor_.start_dump();
    }

    std::vector<net::Prefix> take_drifted(std::size_t most) override {
        const auto end = drifted_.begin() + static_cast<std::ptrdiff_t>(std::min(most, drifted_.size()));
        std::vector<net::Prefix> taken(drifted_.begin(), end);
        drifted_.erase(drifted_.begin(), end);
        return taken;
    }

    bool has_drifted() const override { return !drifted_.empty(); }

    void install(const net::Prefix& dst, const Fibs& fibs) override {
        RoutePlan plan;
        for (const auto& [table, fib] : fibs) {
            if (dst.family() == net::Family::ipv6) note_dead_end(fib, table, dst);
            plan_destination(fib, table, dst, foreign(), dead_ends_, rules_, plan);
        }
        for (const auto& [pair, outcome] : plan.impossible) writer_.refuse(pair, outcome);
        writer_.write(dst, plan.routes, foreign());
        follow_throws(dst, plan.throws);
    }

    std::vector<Refusal> flush() override {
        auto refusals = writer_.flush();
        if (rules_.needs_sync()) sync_rules();
        return refusals;
    }

    void remove_all() override {
        writer_.installed().for_each([&](const TableRoute& route) { install(route.key.pair.dst(), {}); });
        rules_.suspect_tampering();
        flush();
    }

private:
    void on_route(const TableRoute& route, const nlmsghdr& message, Sighting sighting) override {
        if (sighting == Sighting::deleted && route.key.pair.family() == net::Family::ipv6)
            audit_.note_ipv6_deletion();
        if (route.attributes.protocol == own_protocol) {
            on_own_route(route, sighting);
        } else {
            on_foreign_route(route, message, sighting);
        }
    }

    void on_foreign_route(const TableRoute& route, const nlmsghdr& message, Sighting sighting) {
        if (sighting == Sighting::dumped) {
            last_dumped_foreign_ = route.key;
        } else if (writer_.installed().find(route.key) != nullptr) {
            audit_.request();
        }
        if (followed_.contains(route.key.table)) foreign_.see(route, message, sighting);
    }

    void on_foreign_change(const RouteKey& key) {
        on_foreign_(key.table, key.pair);
        // A route that the kernel holds but does not use is in no FIB, yet the plan depends on it.
        if (key.pair.is_source_specific() ||
            writer_.installed().contains({key.pair, key.table, key.metric + 1}))
            drifted_.push_back(key.pair.dst());
    }

    void on_own_route(const TableRoute& route, Sighting sighting) {
        // Of routes with one key, the first in a dump is the one that the kernel uses. A throw route that
        // comes after a foreign one has therefore lost its effect.
        const bool overtaken = last_dumped_foreign_ == route.key && is_throw(route.attributes);
        if (sighting == Sighting::replaced && foreign().contains(route.key)) audit_.request();
        if (loading_ && !overtaken) {
            if (sighting != Sighting::deleted) writer_.adopt(route);
        } else if (sighting != Sighting::dumped || overtaken || !writer_.confirm(route)) {
            write_again(route);
        }
    }

    void on_dump_end(bool complete) override {
        if (writer_.take_deleted_ipv6()) audit_.note_ipv6_deletion();
        foreign_.end_dump(complete);
        audit_.end_dump(complete);
    }

    void on_overflow() override {
        ++counters_.overflows;
        audit_.request();
    }

    void on_rule_change() override { rules_.suspect_tampering(); }

    // The routes of a deleted object go with it, in silence.
    void on_nexthop_change(std::uint32_t id, bool deleted) override {
        foreign_.see_nexthop_change(id);
        if (deleted) audit_.request();
    }

    // The source-specific destinations around one need other routes when it comes or goes.
    void note_dead_end(const fib::Fib& fib, std::uint32_t table, const net::Prefix& dst) {
        const bool is_dead =
            std::ranges::any_of(foreign().pairs_to(table, dst), [&](const net::PrefixPair& pair) {
                return std::ranges::count(fib.routes_to(dst), pair, &fib::Route::pair) == 0;
            });
        if (is_dead ? !dead_ends_.emplace(table, dst).second : dead_ends_.erase({table, dst}) == 0) return;
        for (const fib::Route& route : fib.routes_covering(dst.address())) {
            if (route.pair.is_source_specific() && route.pair.dst().length() < dst.length() &&
                !route.pair.dst().is_any())
                drifted_.push_back(route.pair.dst());
        }
    }

    void follow_throws(const net::Prefix& dst, bool throws) {
        if (throws) throws_.insert(dst);
        if (!throws) throws_.erase(dst);
        for (auto inner = throws_.upper_bound(dst); inner != throws_.end() && dst.contains(*inner); ++inner)
            drifted_.push_back(*inner);
    }

    void write_again(const TableRoute& route) {
        writer_.doubt(route);
        drifted_.push_back(route.key.pair.dst());
    }

    void sweep() {
        if (audit_.stage() == Audit::Stage::sweeping_foreign) {
            for (const RouteKey& key : audit_.sweep(foreign())) foreign_.forget(key);
        } else if (audit_.stage() == Audit::Stage::sweeping_own) {
            for (const RouteKey& key : audit_.sweep(writer_.installed()))
                write_again({key, *writer_.installed().find(key)});
        }
    }

    void sync_rules() {
        const auto known = rules_.warnings();
        const auto [outcome, repaired] = rules_.sync();
        for (const std::string& warning : rules_.warnings()) {
            if (std::ranges::count(known, warning) == 0) spdlog::warn("{}", warning);
        }
        if (repaired) {
            ++counters_.repaired_rules;
            if (trace_) trace_(RuleRepair{});
        }
        if (std::exchange(last_rule_error_, outcome.error) != outcome.error && !outcome) {
            spdlog::error("cannot install the policy rules of IPv4 source-specific routes: {}",
                          outcome.to_string());
        }
    }

    KernelEventSink trace_;
    RouteCounters counters_;
    SourceRules rules_{trace_};
    RouteWriter writer_{rules_, counters_, trace_};
    bool ipv6_sources_ = writer_.can_hold_ipv6_sources();
    ForeignRoutes foreign_{[this](const RouteKey& key) { on_foreign_change(key); }};
    LifetimePoll lifetimes_{foreign_};
    RouteMonitor monitor_{*this, writer_.port_id()};
    Audit audit_;

    ForeignHandler on_foreign_;
    std::set<std::uint32_t> followed_;
    std::deque<net::Prefix> drifted_;
    std::set<net::Prefix> throws_;
    DeadEnds dead_ends_;
    std::optional<RouteKey> last_dumped_foreign_;
    bool loading_ = false;
    int last_rule_error_ = 0;
};

}  // namespace

std::unique_ptr<Tables> open_tables() { return std::make_unique<NetlinkTables>(); }

}  // namespace xbabel::kernel
