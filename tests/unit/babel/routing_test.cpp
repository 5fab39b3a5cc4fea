// Route acquisition, selection and updates (RFC 8966 §3.5 to §3.7, RFC 9079 §5).
#include "bench.hpp"

namespace xbabel::babel {
namespace {

TEST_CASE("seqnos compare modulo 65536, metrics saturate, and stamps survive their wrap") {
    CHECK(Seqno{0}.is_newer_than({65535}));
    CHECK(Seqno{32767}.is_newer_than({0}));
    CHECK_FALSE(Seqno{32768}.is_newer_than({0}));
    CHECK_FALSE(Seqno{0}.is_newer_than({32768}));
    CHECK((Metric{65000} + Metric{1000}).is_infinite());
    const Time wrap(std::chrono::milliseconds(1LL << 32));
    CHECK(Stamp(wrap + 1s).at(wrap - 1s) == wrap + 1s);
    CHECK(Stamp(wrap - 1s).has_passed(wrap + 1s));
}

TEST_CASE("a route is installed and relayed with the link's cost, but not back over its own link") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    CHECK(bench.installed.at(lan) == RouteChange{lan, Kind::forward, 1, neighbour(1)});
    CHECK(bench.sent<wire::Update>(2) == std::vector{wire::Update{lan, far_id, {{7}, {196}}, 16s, self}});
    bench.run(20s);
    CHECK(bench.metrics_sent(1, lan).empty());
    CHECK(bench.router.sizes().of(net::Family::ipv6, false) == RouteCounts{.learnt = 1, .selected = 1});
}

TEST_CASE("an unfeasible route is never selected, and a newer seqno alone does not win") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan, 7, 196);
    CHECK_FALSE(bench.view(lan).routes.at(1).feasible);
    bench.retract(1, lan);
    CHECK(bench.exit_of(lan) == Bench::held);
    bench.announce(1, lan, 7, 195);
    CHECK(bench.exit_of(lan) == 1);
    bench.announce(2, lan, 8, 196);
    bench.run(10s);
    CHECK(bench.exit_of(lan) == 1);
}

TEST_CASE("an unfeasible update for the selected route is ignored while a seqno is requested") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(1, lan, 7, 900);
    CHECK(bench.view(lan).routes.at(0).advertised_metric == 100);
    CHECK(bench.sent<wire::SeqnoRequest>(1, neighbour(1)) ==
          std::vector{wire::SeqnoRequest{lan, far_id, {8}, 127}});
    bench.announce(1, lan, 8, 900);
    CHECK(bench.metrics_sent(2, lan) == std::vector{196, 996});
    CHECK(bench.router.sizes().requests == 0);
}

TEST_CASE("a selected route that turns unfeasible under another router-id is unselected at once") {
    Bench bench;
    bench.announce(1, lan, 7, 100, other_id);
    bench.announce(1, lan, 7, 100);
    bench.announce(1, lan, 7, 900, other_id);
    CHECK(bench.exit_of(lan) == Bench::held);
}

TEST_CASE("a change of router-id and a retraction go out at once, and are repeated if nobody answers") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(1, lan, 7, 100, other_id);
    CHECK(bench.sent<wire::Update>(2).at(1).origin == other_id);
    bench.run(2s);
    bench.retract(1, lan);
    bench.run(2s);
    CHECK(bench.metrics_sent(2, lan) == std::vector{196, 196, 196, 196, 0xffff, 0xffff, 0xffff});
}

TEST_CASE("a retraction is sent once if it is acknowledged, and five times at most") {
    for (const bool acknowledges : {true, false}) {
        Bench bench;
        bench.acknowledges = acknowledges;
        bench.announce(1, lan, 7, 100);
        bench.packets.clear();
        bench.retract(1, lan);
        bench.run(10s);
        CHECK(bench.metrics_sent(2, lan) == std::vector<int>(acknowledges ? 1 : 5, 0xffff));
    }
}

TEST_CASE("a retraction carries this router's id, whatever precedes it") {
    Bench bench(1, {.split_horizon = false});
    bench.announce(1, lan, 7, 100);
    bench.router.originate(lan_from_site, {}, bench.now);
    bench.run(1s);
    bench.router.reconfigure({.filters = {.out = {{.src = {.min_length = 1}, .allow = false}}}}, bench.now);
    bench.run(1s);
    const wire::Update last = bench.sent<wire::Update>(1).back();
    CHECK(last.distance.metric.is_infinite());
    CHECK(last.origin == own_id);
}

TEST_CASE("a small change of metric or a new seqno triggers no update") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(1, lan, 8, 120);
    CHECK(bench.metrics_sent(2, lan) == std::vector{196});
}

TEST_CASE("a route that moves onto a link is retracted there, since split horizon will hide it") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan, 7, 50);
    CHECK(bench.exit_of(lan) == 2);
    CHECK(bench.metrics_sent(2, lan) == std::vector{196, 0xffff});
    CHECK(bench.metrics_sent(1, lan) == std::vector{146});
}

TEST_CASE("hysteresis passes over a brief advantage and follows a lasting one") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan, 7, 150);
    bench.announce(2, lan, 7, 50);
    bench.run(3s);
    CHECK(bench.exit_of(lan) == 1);
    bench.run(2s);
    CHECK(bench.exit_of(lan) == 2);
}

TEST_CASE("a route that is not refreshed is asked for, then held, then removed") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.run(55s);
    CHECK(bench.sent<wire::RouteRequest>(1, neighbour(1)) == std::vector{wire::RouteRequest{lan}});
    CHECK(bench.exit_of(lan) == 1);
    bench.run(2s);
    CHECK(bench.exit_of(lan) == Bench::held);
    bench.run(56s);
    CHECK(bench.exit_of(lan) == Bench::absent);
}

TEST_CASE("a route with an infinite interval does not expire") {
    Bench bench;
    bench.hear(1, {wire::Update{lan, far_id, {}, Interval::max(), neighbour(1)}});
    for (std::uint16_t seqno = 2; seqno < 8; ++seqno) {
        bench.run(10min);
        bench.hear(1, {wire::Hello{false, {seqno}, 600s}, wire::Ihu{self, {96}, 600s}});
    }
    CHECK(bench.exit_of(lan) == 1);
}

TEST_CASE("a plain default is not held, and a source-specific one is") {
    Bench bench;
    for (const auto& route : {pair("::/0"), pair("::/0", "2001:db8:a::/48")}) {
        bench.announce(1, route, 7, 100);
        bench.retract(1, route);
        CHECK(bench.exit_of(route) == (route.is_source_specific() ? Bench::held : Bench::absent));
    }
}

TEST_CASE("pairs that differ in their source have their own routes and feasibility distances") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan_from_site, 7, 500);
    CHECK(bench.exit_of(lan) == 1);
    CHECK(bench.exit_of(lan_from_site) == 2);
    CHECK(bench.metrics_sent(1, lan_from_site) == std::vector{596});
    bench.retract(2, lan);
    CHECK(bench.exit_of(lan_from_site) == 2);
    bench.retract(2, lan_from_site);
    CHECK(bench.exit_of(lan) == 1);
    CHECK(bench.exit_of(lan_from_site) == Bench::held);
}

TEST_CASE("a wildcard retraction takes all of a neighbour's routes, unless it has a source prefix") {
    Bench bench;
    const std::array routes = {lan, lan_from_site, pair("198.18.0.0/15")};
    for (const auto& route : routes) bench.announce(1, route, 7, 100);
    bench.hear_body(1, hex("0813 00 00 00 00 0640 0007 ffff 8007 30 20010db8000a"));
    for (const auto& route : routes) CHECK(bench.exit_of(route) == 1);
    bench.hear(1, {wire::WildcardRetraction{}, wire::Update{lan, far_id, {{7}, {100}}, 16s, neighbour(1)}});
    for (const auto& route : routes) CHECK(bench.exit_of(route) == (route == lan ? 1 : Bench::held));
}

TEST_CASE("IPv4 is announced via the interface's IPv4 address, or else via IPv6, and never both") {
    Bench bench(3);
    SystemLink numbered = link_to(1);
    numbered.ipv4 = ip("192.0.2.1");
    bench.router.set_interface(numbered, {}, bench.now);
    bench.router.set_interface(link_to(3), {.v4_via_v6 = false}, bench.now);
    bench.run(1s);
    bench.router.originate(pair("198.18.0.0/15"), {}, bench.now);
    bench.run(10ms);
    REQUIRE(bench.sent<wire::Update>(1).size() == 1);
    CHECK(bench.sent<wire::Update>(1)[0].next_hop == ip("192.0.2.1"));
    CHECK(bench.sent<wire::Update>(2).at(0).next_hop == self);
    CHECK(bench.sent<wire::Update>(3).empty());
}

TEST_CASE("a route follows its neighbour's change of next hop") {
    Bench bench;
    const auto route = pair("198.18.0.0/15");
    bench.announce(1, route, 7, 100);
    CHECK(bench.installed.at(route).next_hop == neighbour(1));
    bench.hear(1, {wire::Update{route, far_id, {{7}, {100}}, 16s, ip("192.0.2.1")}});
    CHECK(bench.installed.at(route).next_hop == ip("192.0.2.1"));
}

TEST_CASE("a local route displaces a learnt one, installs nothing, and gives way when it is withdrawn") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.router.originate(lan, {.metric = 500}, bench.now);
    bench.run(10ms);
    CHECK(bench.exit_of(lan) == Bench::absent);
    CHECK(bench.sent<wire::Update>(1) == std::vector{wire::Update{lan, own_id, {{100}, {500}}, 16s, self}});
    bench.router.withdraw(lan, bench.now);
    bench.run(10ms);
    CHECK(bench.exit_of(lan) == 1);
    CHECK(bench.metrics_sent(1, lan).back() == 0xffff);
}

TEST_CASE("changes come out in bounded batches, with only the latest state of each pair") {
    Bench bench;
    const auto hear = [&](const net::PrefixPair& route, Metric metric) {
        const auto body =
            body_of({wire::Update{route, far_id, {{7}, metric}, 16s, neighbour(1)}}, neighbour(1));
        bench.router.receive({1, neighbour(1), 6696, group, wire::make_packet(body)}, bench.now);
    };
    hear(lan, {1});
    hear(lan_from_site, {1});
    hear(lan, infinity);
    CHECK(bench.router.take_route_changes(1) == std::vector{RouteChange{lan, Kind::unreachable}});
    CHECK(bench.router.take_route_changes(9).size() == 1);
    CHECK_FALSE(bench.router.has_route_changes());
}

TEST_CASE("packets fill the MTU and never exceed it") {
    for (const std::uint32_t mtu : {1280, 9000}) {
        Bench bench(1, {.keys = {{"site", MacAlgorithm::hmac_sha256, {1}}}});
        SystemLink link = link_to(1);
        link.mtu = mtu;
        for (int net = 0; net < 1000; ++net)
            bench.router.originate(pair(fmt::format("2001:db8:{}::/48", net)), {}, bench.now);
        bench.router.set_interface(link, {.keys = {{"site", MacAlgorithm::hmac_sha256, {1}}}}, bench.now);
        bench.run(100ms);
        CHECK(bench.sent<wire::Update>(1).size() == 1000);
        const auto size = [](const Packet& packet) { return packet.bytes.size(); };
        CHECK(size(std::ranges::max(bench.packets, {}, size)) <= mtu - 48);
        CHECK(size(std::ranges::max(bench.packets, {}, size)) > mtu - 48 - 14);
    }
}

TEST_CASE("the table is read in pages") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(1, lan_from_site, 7, 100);
    CHECK(bench.router.pairs(std::nullopt, 1).size() == 1);
    CHECK(bench.router.pairs(lan, 9).at(0).pair == lan_from_site);
    CHECK(bench.router.pairs(lan_from_site, 9).empty());
}

}  // namespace
}  // namespace xbabel::babel
