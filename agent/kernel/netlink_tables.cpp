// Tables over netlink. Each family's RouteMonitor reports events and dumps. Foreign routes go to
// ForeignRoutes, and the agent's own to the RouteWriter, which compares them with what it wrote.
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>
#include <spdlog/spdlog.h>

#include <deque>

#include "lifetime_poll.hpp"
#include "route_monitor.hpp"
#include "route_writer.hpp"
#include "xbabel/kernel/audit.hpp"
#include "xbabel/kernel/source_rules.hpp"
#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/kernel/tables.hpp"

namespace xbabel::kernel {
namespace {

class NetlinkTables final : public Tables, private RouteMonitor::Listener {
public:
    bool holds_source_specific(net::Family family) const override {
        return family == net::Family::ipv4 ? sources_.is_supported : ipv6_sources_;
    }
    bool skips_without_carrier(net::Family family, const Link& link) const override {
        return kernel::skips_without_carrier(family, link);
    }
    const RouteCounters& counters() const override { return counters_; }
    std::vector<std::string> warnings() const override { return rules_.warnings(); }
    void set_trace_sink(KernelEventSink sink) override { trace_ = std::move(sink); }

    void follow(std::set<std::uint32_t> tables) override {
        for (const net::Family family : net::families) {
            if (tables != followed_) request_audit(family);
        }
        followed_ = std::move(tables);
    }

    const RouteStore& foreign() const override { return foreign_.store(); }

    void load(ForeignHandler on_foreign, const AdoptHandler& adopt,
              const std::function<void()>& meanwhile) override {
        on_foreign_ = std::move(on_foreign);
        loading_ = true;
        // Two dumps of a changing table leave hardly a route unseen, and the audits go on until none is.
        for (const net::Family family : net::families) {
            audits_[family].doubt(0);
            for (int attempt = 0; attempt < 2 && wants_audit(family); ++attempt) {
                for (start_audit(family); is_auditing(family); meanwhile()) process();
            }
        }
        loading_ = false;

        writer_.installed().for_each([&](const TableRoute& route) {
            meanwhile();
            drifted_.push_back(route.key.pair.dst());
            if (route.key.metric == derived_metric || is_throw(route.attributes)) return;
            fib::Route left{writer_.pair_of(route.key), route.attributes};
            left.attributes.metric = route.key.metric;
            if (!SourceTables::is_source_table(route.key.table)) {
                adopt(route.key.table, left);
            } else if (left.pair.is_source_specific()) {
                adopt(sources_.purpose_of(route.key.table)->home, left);
            }
        });
    }

    int fd(net::Family family) const override { return monitors_[family].fd(); }

    bool process() override {
        bool more = lifetimes_.step();
        for (const net::Family family : net::families) {
            more |= monitors_[family].read();
            sweep(audits_[family]);
            if (foreign_.take_wants_dump(family)) request_audit(family);
            more |= is_auditing(family);
        }
        return more;
    }

    bool has_unread_events() const override {
        return monitors_.ipv4.has_unread() || monitors_.ipv6.has_unread();
    }
    RouteStore::Time next_deadline() const override { return lifetimes_.next_deadline(); }

    void request_audit(net::Family family) override { audits_[family].request(); }
    fib::Doubts doubts() const override { return {audits_.ipv4.doubts(), audits_.ipv6.doubts()}; }
    bool wants_audit(net::Family family) const override { return audits_[family].is_wanted(); }
    bool is_auditing(net::Family family) const override {
        return audits_[family].stage() != Audit::Stage::idle;
    }

    // A link's IPv4 routes go with its last address, and its IPv6 routes when IPv6 is turned off. Any address
    // takes along the routes that prefer it as their source, on whatever link.
    void note_losses(std::span<const Loss> losses) override {
        std::set<net::Address> lost;
        for (const auto& [ifindex, address] : losses) {
            if (address) lost.insert(*address);
            if (!address || address->family() == net::Family::ipv4) audits_.ipv4.doubt(ifindex);
            if (!address || (address->family() == net::Family::ipv6 && address->is_link_local()))
                audits_.ipv6.doubt(ifindex);
        }
        if (lost.empty()) return;
        for (const RouteStore* store : {&foreign(), &writer_.installed()}) {
            store->for_each_kind([&](const fib::Attributes& route) {
                if (route.preferred_source && lost.contains(*route.preferred_source))
                    audits_[route.preferred_source->family()].doubt(route.action.ifindex);
            });
        }
    }

    void start_audit(net::Family family) override {
        if (is_auditing(family)) return;
        if (audits_[family].has_new_doubts()) writer_.await_kernel();
        audits_[family].begin_dump();
        last_dumped_foreign_[family].reset();
        if (family == net::Family::ipv6) writer_.take_deleted_ipv6();
        if (family == net::Family::ipv4) rules_.suspect_tampering();
        writer_.begin_dump(family);
        foreign_.begin_dump(family);
        monitors_[family].start_dump();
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
            plan_destination(fib, table, dst, foreign(), dead_ends_, sources_, plan);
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
        if (sighting == Sighting::deleted && followed_.contains(route.key.table))
            audits_[route.key.pair.family()].note_deletion();
        if (route.attributes.protocol == own_protocol) {
            on_own_route(route, sighting);
        } else {
            on_foreign_route(route, message, sighting);
        }
    }

    void on_foreign_route(const TableRoute& route, const nlmsghdr& message, Sighting sighting) {
        if (sighting == Sighting::dumped) {
            last_dumped_foreign_[route.key.pair.family()] = route.key;
        } else if (writer_.installed().find(route.key) != nullptr) {
            request_audit(route.key.pair.family());
        }
        if (followed_.contains(route.key.table)) foreign_.see(route, message, sighting);
    }

    void on_foreign_change(const RouteKey& key, bool by_dump) {
        if (by_dump) audits_[key.pair.family()].note_discovery();
        on_foreign_(key.table, key.pair);
        // A route that the kernel holds but does not use is in no FIB, yet the plan depends on it.
        if (key.pair.is_source_specific() ||
            writer_.installed().contains({key.pair, key.table, key.metric + 1}))
            drifted_.push_back(key.pair.dst());
    }

    void on_own_route(const TableRoute& route, Sighting sighting) {
        // Of routes with one key, the first in a dump is the one that the kernel uses. A throw route that
        // comes after a foreign one has therefore lost its effect.
        const net::Family family = route.key.pair.family();
        const bool overtaken = last_dumped_foreign_[family] == route.key && is_throw(route.attributes);
        if (sighting == Sighting::replaced && foreign().contains(route.key)) request_audit(family);
        if (loading_ && !overtaken) {
            if (sighting != Sighting::deleted) writer_.adopt(route);
        } else if (sighting != Sighting::dumped || overtaken || !writer_.confirm(route)) {
            write_again(route);
        }
    }

    void on_dump_end(net::Family family, bool complete) override {
        if (family == net::Family::ipv6 && writer_.take_deleted_ipv6()) audits_.ipv6.note_deletion();
        foreign_.end_dump(family, complete);
        audits_[family].end_dump(complete);
    }

    void on_overflow(net::Family family) override {
        ++counters_.overflows;
        audits_[family].doubt(0);
    }

    void on_rule_change() override { rules_.suspect_tampering(); }

    // The IPv4 routes of a deleted object go with it, in silence. The fast path leaves those of a group to
    // the kernel's look-up anyway.
    void on_nexthop_change(net::Family family, const nlmsghdr& event) override {
        const auto object = netlink::AttributeList::after<nhmsg>(event);
        foreign_.see_nexthop_change(family, object.get<std::uint32_t>(NHA_ID).value_or(0));
        if (event.nlmsg_type != RTM_DELNEXTHOP) return;
        request_audit(family);
        if (const auto link = object.get<std::uint32_t>(NHA_OIF); link && family == net::Family::ipv4)
            audits_.ipv4.doubt(*link);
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

    void sweep(Audit& audit) {
        if (audit.stage() == Audit::Stage::sweeping_foreign) {
            for (const RouteKey& key : audit.sweep(foreign())) foreign_.forget(key);
        } else if (audit.stage() == Audit::Stage::sweeping_own) {
            for (const RouteKey& key : audit.sweep(writer_.installed()))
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
    SourceTables sources_;
    SourceRules rules_{sources_, trace_};
    RouteWriter writer_{sources_, counters_, trace_};
    bool ipv6_sources_ = writer_.can_hold_ipv6_sources();
    ForeignRoutes foreign_{[this](const RouteKey& key, bool by_dump) { on_foreign_change(key, by_dump); }};
    LifetimePoll lifetimes_{foreign_};
    net::ByFamily<RouteMonitor> monitors_{{net::Family::ipv4, *this, writer_.port_id()},
                                          {net::Family::ipv6, *this, writer_.port_id()}};
    net::ByFamily<Audit> audits_{Audit(net::Family::ipv4), Audit(net::Family::ipv6)};

    ForeignHandler on_foreign_;
    std::set<std::uint32_t> followed_;
    std::deque<net::Prefix> drifted_;
    std::set<net::Prefix> throws_;
    DeadEnds dead_ends_;
    net::ByFamily<std::optional<RouteKey>> last_dumped_foreign_;
    bool loading_ = false;
    int last_rule_error_ = 0;
};

}  // namespace

std::unique_ptr<Tables> open_tables() { return std::make_unique<NetlinkTables>(); }

}  // namespace xbabel::kernel
