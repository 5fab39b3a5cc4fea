// Only what can be forwarded is announced.
#include "bench.hpp"

namespace xbabel::babel {
namespace {

TEST_CASE("a route is announced only after its change has been taken") {
    Bench bench;
    const auto body = body_of({wire::Update{lan, far_id, {{7}, {1}}, 16s, neighbour(1)}}, neighbour(1));
    bench.router.receive({1, neighbour(1), 6696, group, wire::make_packet(body)}, bench.now);
    const auto request = body_of({wire::RouteRequest{lan}, wire::RouteRequest{}}, neighbour(2));
    bench.router.receive({2, neighbour(2), 6696, group, wire::make_packet(request)}, bench.now);
    for (int turn = 0; turn < 20; ++turn) bench.router.advance(bench.now += 1s);
    bench.packets = bench.router.take_packets();
    CHECK(bench.metrics_sent(2, lan).empty());
    bench.run(10ms);
    CHECK(bench.metrics_sent(2, lan).at(0) == 97);
}

TEST_CASE("where a family is not forwarded, only the router's own routes of it are announced") {
    Bench bench;
    const auto learnt = pair("198.18.0.0/15");
    const auto own = pair("192.0.2.0/24");
    bench.announce(1, learnt, 7, 0);
    bench.announce(1, lan, 7, 0);
    bench.router.originate(own, {}, bench.now);
    SystemLink link = link_to(2);
    for (const bool forwards : {false, true}) {
        link.forwards_ipv4 = forwards;
        bench.router.set_interface(link, {}, bench.now);
        bench.run(1s);
        CHECK(bench.metrics_sent(2, learnt).back() == (forwards ? 96 : 0xffff));
        CHECK(bench.metrics_sent(2, lan).back() == 96);
        CHECK(bench.metrics_sent(2, own).back() == 0);
        CHECK(bench.exit_of(learnt) == 1);
    }
}

TEST_CASE("a backup gives way to a shorter route, and is announced only while it is in use") {
    Bench bench;
    bench.router.originate(lan, {.metric = 1000, .is_backup = true}, bench.now);
    bench.announce(1, lan, 7, 904);
    CHECK(bench.exit_of(lan) == Bench::absent);
    CHECK(bench.sent<wire::Update>(2).back().origin == own_id);
    bench.announce(1, lan, 7, 0);
    CHECK(bench.exit_of(lan) == 1);
    CHECK(bench.sent<wire::Update>(2).back().origin == far_id);
    CHECK(bench.metrics_sent(1, lan).back() == 0xffff);

    bench.retract(1, lan);
    CHECK(bench.exit_of(lan) == Bench::absent);
    CHECK(bench.metrics_sent(2, lan).back() == 1000);
    bench.run(10s);
    bench.announce(1, lan, 7, 0);
    bench.run(30s);
    CHECK(bench.exit_of(lan) == Bench::absent);
    bench.run(3s);
    CHECK(bench.exit_of(lan) == 1);
    bench.router.withdraw(lan, bench.now);
    bench.retract(1, lan);
    CHECK(bench.exit_of(lan) == Bench::held);
}

TEST_CASE("a backup that had given way before a restart leaves the adopted route in force") {
    Bench bench(Startup{.saved = SavedState{own_id, 100, {{"eth1", 40, {{neighbour(1), 0, 96, 96}}}}}}, 1,
                {});
    bench.router.adopt({lan, Kind::forward, 1, neighbour(1)}, bench.now);
    bench.router.originate(lan, {.metric = 1000, .is_backup = true}, bench.now);
    bench.meet(1);
    bench.announce(1, lan, 7, 0);
    CHECK(bench.installed.empty());
    CHECK(bench.view(lan).routes.at(0).selected);
}

}  // namespace
}  // namespace xbabel::babel
