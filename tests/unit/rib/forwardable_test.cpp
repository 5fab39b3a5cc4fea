// Routes that the kernel refuses or does not use, and the holds of withdrawn routes.
#include "surroundings.hpp"

namespace xbabel::test {
namespace {

using Change = babel::RouteChange;

const net::PrefixPair site = pair("2001:db8:1::/48");

std::vector<fib::Origin> origins_in(const fib::Fib& fib, const net::PrefixPair& key) {
    std::vector<fib::Origin> origins;
    for (const fib::Route& route : fib.routes_to(key.dst())) origins.push_back(route.attributes.origin);
    return origins;
}

TEST_CASE_FIXTURE(Surroundings, "a static route that the kernel refuses is left out, and tried again later") {
    config.static_routes = {{site, ip("fe80::1"), "eth0"}};
    config.babel.filters.redistribute = {{}};
    tables.refusals = {{site, {EINVAL}}};
    start();
    CHECK(protocol.metrics.empty());
    CHECK(origins_in(rib.main_fib(), site).empty());
    CHECK(rib.static_routes().states().at(0) == fib::StaticRoutes::State::refused);
    for (int tick = 0; tick < 60; ++tick) rib.tick();
    settle();
    CHECK(protocol.metrics.contains(site));
}

TEST_CASE_FIXTURE(Surroundings, "a route without carrier leaves the FIB where the kernel skips it") {
    links[3] = {.index = 3, .name = "eth1", .up = true, .running = true};
    add_foreign(site);
    start();
    rib.apply({site, Change::Kind::forward, 3, ip("fe80::1")});
    settle();
    set_carrier(false);
    CHECK(origins_in(rib.main_fib(), site) == std::vector{fib::Origin::kernel, fib::Origin::babel});
    CHECK(protocol.refused == std::vector{site});

    tables.skips = true;
    rib.tick();
    settle();
    CHECK(origins_in(rib.main_fib(), site) == std::vector{fib::Origin::babel});
    set_carrier(true);
    CHECK(origins_in(rib.main_fib(), site) == std::vector{fib::Origin::kernel, fib::Origin::babel});
}

TEST_CASE_FIXTURE(Surroundings,
                  "a redistributed route is a backup if its kernel metric is worse than Babel's") {
    config.babel.filters.redistribute = {{}};
    tables.store.set({{site, kernel::main_table, 5000},
                      {.origin = fib::Origin::kernel, .metric = 5000, .action = fib::Action::on_link(eth0)}});
    start();
    CHECK(protocol.is_backup.at(site));
    add_foreign(site);
    settle();
    CHECK_FALSE(protocol.is_backup.at(site));
}

TEST_CASE_FIXTURE(Surroundings,
                  "with reflected metrics a backup yields only to what the kernel would prefer") {
    config.babel.reflect_metric = true;
    config.babel.filters.redistribute = {{.metric = 1000}};
    tables.store.set({{site, kernel::main_table, 2042 + 300},
                      {.origin = fib::Origin::kernel, .action = fib::Action::on_link(eth0)}});
    CHECK(rib::preview(config, links, tables.store).originations.at(0).route.backup_limit() == 300);
}

TEST_CASE_FIXTURE(Surroundings,
                  "a withdrawn route is held only where a shorter one leads to a Babel neighbour") {
    config.interfaces = {{.name = "eth0"}};
    links[3] = {.index = 3, .name = "wan0", .up = true, .running = true};
    start();
    const auto is_held = [&](const net::PrefixPair& shorter, std::uint32_t ifindex) {
        rib.apply({shorter, Change::Kind::forward, ifindex, ip("fe80::1")});
        rib.apply({.pair = site, .kind = Change::Kind::unreachable, .withdrawn = true});
        return std::ranges::count(origins_in(rib.main_fib(), site), fib::Origin::babel) == 1;
    };
    CHECK_FALSE(is_held(pair("::/0"), 3));
    CHECK_FALSE(is_held(pair("2001:db8:1::/64"), eth0));
    CHECK(is_held(pair("::/0", "2001:db8:a::/48"), eth0));
    CHECK(is_held(pair("2001:db8::/32"), eth0));
    add_foreign(site);
    CHECK_FALSE(is_held(pair("2001:db8::/32"), eth0));
}

TEST_CASE_FIXTURE(Surroundings,
                  "an announced prefix is uncovered until a route other than a default takes it whole") {
    config.announce = {{site}, {pair("::/0")}};
    add_foreign(pair("::/0"));
    add_foreign(numbered(1));
    CHECK(rib::uncovered_announcements(config, tables.store) == std::vector{site});
    config.static_routes = {{.pair = site, .reject = true}};
    CHECK(rib::uncovered_announcements(config, tables.store).empty());
    start();
    CHECK(rib.main_fib().routes_to(site.dst()).at(0).attributes.action.kind == fib::Action::Kind::reject);
}

}  // namespace
}  // namespace xbabel::test
