#include "surroundings.hpp"

namespace xbabel::test {
namespace {

using namespace std::chrono_literals;

babel::RouteChange selected(const net::PrefixPair& key, std::optional<std::uint32_t> table = {}) {
    return {key, babel::RouteChange::Kind::forward, Surroundings::eth0, ip("fe80::2"), table};
}

TEST_CASE_FIXTURE(Surroundings,
                  "a route goes to the table that the install filter names, and leaves the one it was in") {
    config.babel.filters.install = {{.table = 7}};
    start();
    CHECK(tables.followed == std::set<std::uint32_t>{7, kernel::main_table, kernel::local_table});
    const net::Prefix dst = numbered(1).dst();
    rib.apply(selected(numbered(1), 7));
    settle();
    REQUIRE(tables.installed[7][dst].size() == 1);
    CHECK(tables.installed[7][dst][0].attributes.metric == 2042);
    CHECK(fast_path.destinations.empty());

    rib.apply(selected(numbered(1)));
    settle();
    CHECK(tables.installed[7][dst].empty());
    CHECK(tables.installed[kernel::main_table][dst].size() == 1);
    CHECK(fast_path.destinations.contains(dst));
}

TEST_CASE_FIXTURE(Surroundings,
                  "a table that was only imported brings its routes along when it comes to be written") {
    add_foreign(numbered(1), 7);
    start();
    CHECK_FALSE(tables.installed.contains(7));
    config.babel.filters.install = {{.table = 7}};
    rib.reconfigure();
    settle();
    CHECK(tables.installed[7][numbered(1).dst()].size() == 1);
}

TEST_CASE_FIXTURE(Surroundings, "the protocol hears what the kernel cannot hold") {
    tables.subtrees = false;
    config.kernel.export_table = 7;
    start();
    CHECK_FALSE(protocol.capabilities.ipv6_source_specific);
    CHECK(protocol.capabilities.ipv4_source_specific);
    CHECK(warnings.size() == 1);
    tables.refusals = {{numbered(1), {EINVAL}}};
    settle();
    CHECK(protocol.refused == std::vector{numbered(1)});
}

TEST_CASE_FIXTURE(Surroundings, "the last run's routes are adopted as Babel's, unless they are static ones") {
    config.static_routes = {{numbered(2), ip("fe80::9"), "eth0"}, {numbered(3), ip("fe80::9"), "missing"}};
    for (const unsigned n : {1, 2, 3})
        tables.left_behind.push_back({numbered(n), {.action = fib::Action::via(eth0, ip("fe80::2"))}});
    start();
    CHECK(protocol.adopted == std::vector{numbered(1), numbered(3)});
    CHECK(rib.main_fib().route_count(net::Family::ipv6, fib::Origin::babel) == 2);
    CHECK(look_up(rib.main_fib(), numbered(2).dst().address(), {}).gateway == ip("fe80::9"));
}

TEST_CASE_FIXTURE(Surroundings,
                  "a static route follows the route to its next hop, and a loop is reported once") {
    config.static_routes = {{numbered(1), ip("2001:db8:1:2::1")}, {numbered(3), ip("2001:db8:1:3::1")}};
    start();
    const auto action = [&] { return look_up(rib.main_fib(), numbered(1).dst().address(), {}); };
    CHECK(action().kind == fib::Action::Kind::none);
    rib.apply(selected(numbered(2)));
    settle();
    CHECK(action() == fib::Action::via(eth0, ip("fe80::2")));
    REQUIRE(warnings.size() == 1);
    CHECK(warnings[0].starts_with("static route 2001:db8:1:3::/64 is refused"));
}

TEST_CASE_FIXTURE(Surroundings,
                  "the fast path starts only when it has the whole FIB, also when it is loaded later") {
    for (unsigned n = 0; n < 1000; ++n) add_foreign(numbered(n));
    rib.load();
    rib.step();
    CHECK_FALSE(rib.has_started());
    settle();
    CHECK(rib.has_started());
    fast_path.destinations.clear();
    rib.replay();
    settle();
    CHECK(fast_path.sizes_at_start == std::vector<std::size_t>{1000, 1000});
}

TEST_CASE_FIXTURE(Surroundings, "a static route's glob picks a running link, and prefers the next hop's") {
    links[3] = {
        .index = 3, .name = "eth1", .up = true, .running = true, .addresses = {{ip("2001:db8:f::1"), 64}}};
    config.static_routes = {{numbered(1), ip("fe80::9"), "eth*"}, {numbered(2), ip("2001:db8:f::9"), "eth*"}};
    const auto exit_of = [&](unsigned n) {
        return look_up(rib.main_fib(), numbered(n).dst().address(), {}).ifindex;
    };
    start();
    CHECK((exit_of(1) == eth0 && exit_of(2) == 3));
    set_carrier(false);
    CHECK(exit_of(1) == 3);
}

TEST_CASE_FIXTURE(Surroundings, "audits are spaced by what they cost, and wait for writes to end") {
    start();
    CHECK(rib.next_deadline() == tables.now + 30s);
    set_carrier(false);
    CHECK(rib.next_deadline() == tables.now + 100ms);
    CHECK(tables.audits.ipv6 == 0);

    tables.now += 100ms;
    tables.audit_cost = 2s;
    rib.apply(selected(numbered(1)));
    rib.step();
    CHECK(tables.audits.ipv6 == 0);
    rib.step();
    CHECK(tables.audits.ipv6 == 1);
    CHECK(rib.next_deadline() == tables.now + 200s);
    set_carrier(true);
    CHECK(rib.next_deadline() == tables.now + 2s);
}

TEST_CASE_FIXTURE(Surroundings, "the fast path doubts a link until it has all that the audit found") {
    for (unsigned n = 0; n < 1000; ++n) add_foreign(numbered(n));
    start();
    rib.links_changed({});
    CHECK(rib.next_deadline() == tables.now + 30s);

    tables.audit_lasts = true;
    tables.now += 100ms;
    rib.links_changed({{{eth0}}});
    settle();
    CHECK(fast_path.doubts.ipv4 == std::set{eth0});
    for (unsigned n = 0; n < 1000; ++n) remove_foreign({numbered(n), kernel::main_table, 1});
    tables.audit_lasts = false;
    for (rib.step(); rib.has_backlog(); rib.step()) CHECK(fast_path.doubts.ipv4 == std::set{eth0});
    CHECK(fast_path.doubts == fib::Doubts());
}

}  // namespace
}  // namespace xbabel::test
