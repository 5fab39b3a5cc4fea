// Filters, limits, and what the system can install.
#include "bench.hpp"
#include "xbabel/babel/filter.hpp"

namespace xbabel::babel {
namespace {

using test::prefix;

const FilterRule deny_lan{.dst = {prefix("2001:db8:1::/48")}, .allow = false};

TEST_CASE("a rule matches only when all of its selectors do") {
    const FilterSubject subject{lan_from_site, "wg-paris", neighbour(1), far_id, 4};
    const std::vector<std::pair<FilterRule, FilterRule>> matching_and_not = {
        {{.family = net::Family::ipv6}, {.family = net::Family::ipv4}},
        {{.dst = {prefix("2001:db8::/32")}}, {.dst = {prefix("2001:db8:1::/64")}}},
        {{.dst = {.min_length = 48, .max_length = 48}}, {.dst = {.min_length = 49}}},
        {{.src = {prefix("2001:db8:a::/48")}}, {.src = {.max_length = 0}}},
        {{.neighbour = neighbour(1)}, {.neighbour = neighbour(2)}},
        {{.router_id = far_id}, {.router_id = other_id}},
        {{.interface = "wg-*"}, {.interface = "wg"}},
        {{.protocol = 4}, {.protocol = 3}},
        {{}, {.local = true}},
    };
    for (const auto& [matching, other] : matching_and_not) {
        const FilterChain chain{other, matching, matching};
        CHECK(chain.first_match(subject) == &chain.begin()[1]);
    }
}

TEST_CASE("only a rule that names them redistributes boot routes and local addresses") {
    const FilterChain chain = {{.metric = 1}, {.protocol = 3, .metric = 2}, {.local = true, .metric = 3}};
    const auto metric_of = [&](const FilterSubject& subject) {
        return redistribute(chain, subject).value_or(Redistribution{}).metric;
    };
    CHECK(metric_of({.pair = lan, .protocol = 4}) == 1);
    CHECK(metric_of({.pair = lan, .protocol = 3}) == 2);
    CHECK(metric_of({.pair = lan, .local = true}) == 3);
    CHECK_FALSE(redistribute({}, {lan}));
    CHECK_FALSE(redistribute(chain, {pair("fe80::/64")}));
}

TEST_CASE("redistribution can add a source prefix, and does not widen a route of the other family") {
    const FilterChain chain = {{.set_src = lan_from_site.src()}};
    CHECK(redistribute(chain, {lan}).value_or(Redistribution{}).pair == lan_from_site);
    CHECK_FALSE(redistribute(chain, {pair("0.0.0.0/0")}));
}

TEST_CASE("router-ids are read as eight bytes or as a MAC address") {
    CHECK(parse_router_id("02:00:00:0:00:00:00:09") == far_id);
    CHECK(to_string(parse_router_id("00:18:F3:a9:91:4e").value_or(RouterId{})) == "02:18:f3:ff:fe:a9:91:4e");
    for (const char* text :
         {"", "1:2:3", "1:2:3:4:5:6:7:8:", "1:2:3:4:5:6:7:g", "0:0:0:0:0:0:0:0", "1:2:3:4:5:-6"}) {
        CHECK_FALSE(parse_router_id(text));
    }
}

TEST_CASE("martian destinations and sources are never learnt") {
    Bench bench;
    for (const char* text :
         {"fe80::/64", "ff02::/16", "::1", "127.0.0.1", "0.0.0.0/32", "224.0.0.0/8", "255.255.255.255"}) {
        bench.announce(1, pair(text), 7, 0);
        bench.announce(1, {net::Prefix::any(prefix(text).family()), prefix(text)}, 7, 0);
    }
    CHECK(bench.router.pairs(std::nullopt, 1).empty());
}

TEST_CASE("a rule that names no source denies the destination from every source") {
    Bench bench(2, {}, {.filters = {.in = {deny_lan}}});
    bench.announce(1, lan, 7, 0);
    bench.announce(1, lan_from_site, 7, 0);
    bench.announce(1, pair("2001:db8:2::/48", "2001:db8:1::/48"), 7, 0);
    CHECK(bench.installed.size() == 1);
    CHECK(bench.exit_of(lan_from_site) == Bench::absent);
}

TEST_CASE("in and out rules add their metrics, and a denied route is not even retracted") {
    Bench bench(3, {},
                {.filters = {.in = {{.metric = 10}},
                             .out = {{.interface = "eth3", .allow = false}, {.metric = 1000}}}});
    bench.announce(1, lan, 7, 0);
    bench.retract(1, lan);
    CHECK(bench.metrics_sent(2, lan) == std::vector{1106, 0xffff});
    bench.run(20s);
    CHECK(bench.metrics_sent(3, lan).empty());
}

TEST_CASE("new filters apply to what is known, without dropping a neighbour") {
    Bench bench;
    bench.announce(1, lan, 7, 0);
    bench.router.take_events();
    bench.router.reconfigure({.filters = {.out = {deny_lan}}}, bench.now);
    bench.run(300ms);
    CHECK(bench.metrics_sent(2, lan) == std::vector{96, 0xffff});
    CHECK(bench.exit_of(lan) == 1);
    bench.router.reconfigure({.filters = {.in = {deny_lan}}}, bench.now);
    bench.run(10ms);
    CHECK(bench.exit_of(lan) == Bench::held);
    bench.packets.clear();
    bench.router.reconfigure({}, bench.now);
    bench.run(10ms);
    CHECK(bench.sent<wire::RouteRequest>(1) == std::vector{wire::RouteRequest{}});
    CHECK(bench.router.take_events().empty());
}

TEST_CASE("an install rule places a route, and its denial also stops the relaying") {
    const net::Address source = ip("2001:db8::1");
    Bench bench(2, {},
                {.filters = {.install = {{.src = {.min_length = 1}, .allow = false},
                                         {.table = 7, .preferred_source = source}}}});
    bench.announce(1, lan, 7, 0);
    bench.announce(1, lan_from_site, 7, 0);
    CHECK(bench.installed.at(lan) == RouteChange{lan, Kind::forward, 1, neighbour(1), 7, source});
    CHECK(bench.exit_of(lan_from_site) == Bench::absent);
    CHECK(bench.metrics_sent(2, lan_from_site).empty());
    bench.router.reconfigure({}, bench.now);
    bench.run(10ms);
    CHECK_FALSE(bench.installed.at(lan).table);
    CHECK(bench.exit_of(lan_from_site) == 1);
}

TEST_CASE("what the system cannot install is neither selected nor relayed") {
    Bench bench;
    bench.router.set_capabilities({false, false, false}, bench.now);
    bench.announce(1, lan_from_site, 7, 0);
    bench.announce(1, pair("198.18.0.0/15"), 7, 0);
    bench.hear(1, {wire::Update{pair("0.0.0.0/0", "198.18.0.0/15"), far_id, {}, 16s, ip("192.0.2.1")}});
    bench.run(20s);
    CHECK(bench.installed.empty());
    CHECK(bench.sent<wire::Update>(2).empty());
    bench.router.set_capabilities({}, bench.now);
    bench.run(10ms);
    CHECK(bench.installed.size() == 3);
}

TEST_CASE("a route that the system refuses is retracted, and tried again after a minute") {
    Bench bench;
    bench.announce(1, lan, 7, 0);
    bench.router.refuse(lan, bench.now);
    for (int round = 0; round < 5; ++round) {
        bench.run(10s);
        bench.announce(1, lan, 7, 0);
        CHECK(bench.metrics_sent(2, lan).back() == 0xffff);
    }
    bench.run(11s);
    CHECK(bench.exit_of(lan) == 1);
}

TEST_CASE("no source-specific TLV crosses an interface that is marked for RFC 6126 routers") {
    Bench bench;
    bench.router.set_interface(link_to(2), {.source_specific = false}, bench.now);
    bench.run(1s);
    bench.announce(2, lan_from_site, 7, 0);
    CHECK(bench.installed.empty());
    bench.announce(1, lan_from_site, 7, 0);
    bench.hear(2, {wire::RouteRequest{lan_from_site}, wire::RouteRequest{}});
    bench.retract(1, lan_from_site);
    bench.run(20s);
    CHECK(bench.sent<wire::Update>(2).empty());
}

TEST_CASE("past the limit of routes, newcomers are refused and the established are still refreshed") {
    Bench bench(2, {}, {.limits = {.routes = 1}});
    bench.router.originate(pair("2001:db8:2::/48"), {}, bench.now);
    bench.router.take_events();
    for (int round = 0; round < 5; ++round) {
        bench.announce(1, lan, 7, 100);
        bench.announce(1, lan_from_site, 7, 0);
        bench.run(16s);
    }
    CHECK(bench.refused(Limit::routes) == 5);
    CHECK(bench.installed.size() == 1);
    CHECK(bench.exit_of(lan) == 1);
    CHECK(bench.router.take_events().at(0).kind == Event::Kind::limit_reached);
}

TEST_CASE("a neighbour that keeps changing a route's router-id cannot grow the source table without bound") {
    Bench bench;
    for (unsigned step = 0; step < 300; ++step) {
        bench.announce(1, lan, 7, 0,
                       {9, static_cast<std::uint8_t>(step >> 8), static_cast<std::uint8_t>(step)});
        bench.run(100ms);
    }
    CHECK(bench.router.sizes().sources == 256);
}

}  // namespace
}  // namespace xbabel::babel
