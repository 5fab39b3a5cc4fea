// A RIB whose sinks only record what they are told, on a clock that the test moves.
#pragma once

#include <linux/rtnetlink.h>

#include "support/lookup.hpp"
#include "support/net.hpp"
#include "xbabel/rib/preview.hpp"
#include "xbabel/rib/rib.hpp"

namespace xbabel::test {

struct FakeTables final : kernel::Tables {
    using Families = net::ByFamily<bool>;

    bool holds_source_specific(net::Family family) const override {
        return family == net::Family::ipv4 || subtrees;
    }
    bool skips_without_carrier(net::Family /*family*/, const kernel::Link& /*link*/) const override {
        return skips;
    }
    const kernel::RouteCounters& counters() const override { return counted; }
    std::vector<std::string> warnings() const override { return {}; }
    void set_trace_sink(kernel::KernelEventSink /*sink*/) override {}
    void follow(std::set<std::uint32_t> tables) override { followed = std::move(tables); }
    const kernel::RouteStore& foreign() const override { return store; }

    void load(ForeignHandler on_foreign, const AdoptHandler& adopt,
              const std::function<void()>& /*meanwhile*/) override {
        notify = std::move(on_foreign);
        store.for_each([&](const kernel::TableRoute& route) { notify(route.key.table, route.key.pair); });
        for (const fib::Route& route : left_behind) adopt(kernel::main_table, route);
    }

    int fd(net::Family /*family*/) const override { return -1; }
    bool process() override {
        if (!audit_lasts && std::exchange(auditing, {}) != Families()) {
            now += audit_cost;
            doubted = {};
        }
        return false;
    }
    bool has_unread_events() const override { return unread; }
    babel::Time next_deadline() const override { return babel::Time::max(); }
    void request_audit(net::Family family) override { audit_wanted[family] = true; }
    void note_losses(std::span<const kernel::Loss> losses) override {
        for (const kernel::Loss& loss : losses) {
            audit_wanted = {true, true};
            doubted.ipv4.insert(loss.ifindex);
        }
    }
    fib::Doubts doubts() const override { return doubted; }
    bool wants_audit(net::Family family) const override { return audit_wanted[family]; }
    void start_audit(net::Family family) override {
        ++audits[family];
        auditing[family] = true;
        audit_wanted[family] = false;
    }
    bool is_auditing(net::Family family) const override { return auditing[family]; }
    std::vector<net::Prefix> take_drifted(std::size_t /*most*/) override { return {}; }
    bool has_drifted() const override { return false; }

    void install(const net::Prefix& dst, const kernel::Fibs& fibs) override {
        for (const auto& [table, fib] : fibs) installed[table][dst] = fib.routes_to(dst);
    }
    std::vector<kernel::Refusal> flush() override { return std::exchange(refusals, {}); }
    void remove_all() override { installed.clear(); }

    babel::Time now;
    bool subtrees = true;
    bool skips = false;
    kernel::RouteCounters counted;
    kernel::RouteStore store;
    ForeignHandler notify = [](std::uint32_t, const net::PrefixPair&) {};
    std::vector<fib::Route> left_behind;
    std::set<std::uint32_t> followed;
    std::map<std::uint32_t, std::map<net::Prefix, std::vector<fib::Route>>> installed;
    std::vector<kernel::Refusal> refusals;
    bool unread = false;
    Families audit_wanted;
    Families auditing;
    fib::Doubts doubted;
    bool audit_lasts = false;
    net::ByFamily<int> audits;
    std::chrono::milliseconds audit_cost{};
};

struct FakeProtocol final : rib::ProtocolSink {
    void set_capabilities(const babel::Capabilities& given) override { capabilities = given; }
    void originate(const net::PrefixPair& key, const babel::LocalRoute& route) override {
        metrics[key] = route.metric;
        is_backup[key] = route.is_backup;
    }
    void withdraw(const net::PrefixPair& key) override { CHECK(metrics.erase(key) == 1); }
    void adopt(const babel::RouteChange& installed) override { adopted.push_back(installed.pair); }
    void refuse(const net::PrefixPair& key) override { refused.push_back(key); }
    void report(const kernel::Refusal& refusal) override { reported.push_back(refusal.pair); }
    void retry_refused() override { ++retries; }

    babel::Capabilities capabilities;
    std::map<net::PrefixPair, int> metrics;  // of what is originated
    std::map<net::PrefixPair, bool> is_backup;
    std::vector<net::PrefixPair> adopted;
    std::vector<net::PrefixPair> refused;
    std::vector<net::PrefixPair> reported;
    int retries = 0;
};

struct FakeFastPath final : fib::Mirror {
    bool is_loaded() const override { return loaded; }
    std::set<std::uint32_t> wanted_tables() const override { return wanted; }
    void update(std::uint32_t table, const fib::Destination& destination) override {
        (table == kernel::main_table ? destinations : other_tables[table]).insert(destination.dst);
    }
    void set_complete(std::uint32_t table, bool is_complete) override {
        complete[table] = other_tables[table].size();
        if (is_complete) return;
        other_tables.erase(table);
        complete.erase(table);
    }
    void set_doubts(const fib::Doubts& given) override { doubts = given; }
    void flush() override {}
    void start() override { sizes_at_start.push_back(destinations.size()); }

    bool loaded = true;
    fib::Doubts doubts;
    std::set<std::uint32_t> wanted;
    std::set<net::Prefix> destinations;
    std::map<std::uint32_t, std::set<net::Prefix>> other_tables;
    std::map<std::uint32_t, std::size_t> complete;  // with their sizes at that time
    std::vector<std::size_t> sizes_at_start;
};

struct Surroundings {
    static constexpr std::uint32_t eth0 = 2;

    void settle() {
        do {
            rib.step();
        } while (rib.has_work());
    }

    void start() {
        rib.load();
        settle();
    }

    kernel::RouteKey add_foreign(const net::PrefixPair& key, std::uint32_t table = kernel::main_table) {
        tables.store.set({{key, table, 1},
                          {.origin = fib::Origin::kernel,
                           .metric = 1,
                           .action = fib::Action::on_link(eth0),
                           .protocol = RTPROT_STATIC}});
        tables.notify(table, key);
        return {key, table, 1};
    }

    void remove_foreign(const kernel::RouteKey& key) {
        tables.store.erase(key);
        tables.notify(key.table, key.pair);
    }

    void set_carrier(bool running) {
        links[eth0].running = running;
        rib.links_changed({{{eth0}}});
        settle();
    }

    config::Config config;
    kernel::LinkMap links = {{eth0, {.index = eth0, .name = "eth0", .up = true, .running = true}}};
    bool links_are_behind = false;
    FakeTables tables;
    FakeProtocol protocol;
    FakeFastPath fast_path;
    std::vector<std::string> warnings;
    rib::Rib rib{config,
                 links,
                 {tables,
                  protocol,
                  fast_path,
                  [this](const std::string& text) { warnings.push_back(text); },
                  {},
                  [this] { return links_are_behind; }},
                 [this] { return tables.now; }};
};

inline net::PrefixPair numbered(unsigned n) { return pair(fmt::format("2001:db8:1:{:x}::/64", n)); }

}  // namespace xbabel::test
