// Route and seqno requests (RFC 8966 §3.8, RFC 9079 §5), and what a restart changes about the answers.
#include "bench.hpp"

namespace xbabel::babel {
namespace {

using Requests = std::vector<wire::SeqnoRequest>;

TEST_CASE("a route request gets an update for exactly its pair, or a retraction") {
    for (const auto& [known, unknown] : {std::pair(lan, lan_from_site), {lan_from_site, lan}}) {
        Bench bench;
        bench.announce(1, known, 7, 100);
        bench.hear(1, {wire::RouteRequest{known}, wire::RouteRequest{unknown}});
        CHECK(bench.metrics_sent(1, known) == std::vector{196});
        CHECK(bench.metrics_sent(1, unknown) == std::vector{0xffff});
    }
}

TEST_CASE("wildcard requests get rate-limited dumps with source-specific routes, unless they have a source") {
    Bench bench(1);
    bench.router.originate(lan_from_site, {}, bench.now);
    bench.run(10ms);
    bench.packets.clear();
    bench.hear_body(1, hex("090b 00 00 8007 30 20010db8000a"));
    bench.run(1s);
    CHECK(bench.metrics_sent(1, lan_from_site).empty());
    bench.hear(1, {wire::RouteRequest{}});
    CHECK(bench.metrics_sent(1, lan_from_site).size() == 1);
    for (int request = 0; request < 100; ++request) bench.hear(1, {wire::RouteRequest{}});
    CHECK(bench.metrics_sent(1, lan_from_site).size() <= 6);
}

TEST_CASE("a seqno request that the selected route satisfies gets an update") {
    Bench bench;
    bench.announce(1, lan_from_site, 7, 100);
    bench.hear(2, {wire::SeqnoRequest{lan_from_site, far_id, {7}, 9}});
    bench.hear(2, {wire::SeqnoRequest{lan_from_site, other_id, {50}, 9}});
    bench.hear(2, {wire::SeqnoRequest{lan, far_id, {7}, 9}});
    CHECK(bench.metrics_sent(2, lan_from_site) == std::vector{196, 196, 196});
    CHECK(bench.sent<wire::SeqnoRequest>(1).empty());
}

TEST_CASE("one request raises the origin's seqno by one, which is saved before it is sent") {
    Bench bench(1);
    bench.router.originate(lan, {}, bench.now);
    bench.router.take_state_to_save();
    bench.hear(1, {wire::SeqnoRequest{lan, own_id, {5000}, 9}});
    CHECK(bench.sent<wire::Update>(1).back().distance.seqno == Seqno{101});
    CHECK(bench.router.take_state_to_save().value_or(SavedState{}).seqno == 101);
    bench.hear(1, {wire::SeqnoRequest{lan, own_id, {101}, 9}});
    bench.run(5min);
    CHECK(bench.router.seqno() == 101);
}

TEST_CASE("a request that is repeated, or an echo of a local route, shows the seqno that was lost") {
    Bench bench(1);
    bench.router.originate(lan, {}, bench.now);
    bench.hear(1, {wire::SeqnoRequest{lan, own_id, {5000}, 9}});
    bench.run(2s);
    bench.hear(1, {wire::SeqnoRequest{lan, own_id, {5000}, 9}});
    CHECK(bench.router.seqno() == 5000);
    bench.announce(1, lan, 9000, 96, own_id);
    CHECK(bench.router.seqno() == 9000);
    CHECK(bench.view(lan).routes.empty());
}

TEST_CASE("without a saved seqno, a configured router-id gets one second guess, half a circle on") {
    Bench bench(Startup{{.router_id = own_id}}, 1, {});
    bench.router.originate(lan, {}, bench.now);
    const Seqno first{bench.router.seqno()};
    bench.run(1min);
    bench.meet(1);
    bench.run(11s);
    CHECK(bench.sent<wire::Update>(1).back().distance.seqno == first);
    bench.run(2s);
    CHECK(bench.sent<wire::Update>(1).back().distance.seqno - first > 32000);
    const std::uint16_t second = bench.router.seqno();
    bench.run(5min);
    CHECK(bench.router.seqno() == second);
}

TEST_CASE("a seqno request is forwarded once, by unicast, to one neighbour, and its answer is relayed") {
    Bench bench(3);
    bench.announce(1, lan_from_site, 7, 100);
    bench.announce(3, lan_from_site, 7, 150);
    bench.hear(2, {wire::SeqnoRequest{lan_from_site, far_id, {8}, 1}});
    CHECK(bench.sent<wire::SeqnoRequest>(1).empty());
    for (int copy = 0; copy < 2; ++copy) bench.hear(2, {wire::SeqnoRequest{lan_from_site, far_id, {8}, 9}});
    CHECK(bench.sent<wire::SeqnoRequest>(1, neighbour(1)) == Requests{{lan_from_site, far_id, {8}, 8}});
    CHECK(bench.sent<wire::SeqnoRequest>(3).empty());
    bench.announce(1, lan_from_site, 8, 100);
    CHECK(bench.sent<wire::Update>(2).back().distance.seqno == Seqno{8});
    CHECK(bench.router.sizes().requests == 0);
}

TEST_CASE("a request from the next hop goes down another route, even an unfeasible one") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan, 7, 900);
    bench.hear(1, {wire::SeqnoRequest{lan, far_id, {8}, 9}});
    CHECK(bench.sent<wire::SeqnoRequest>(1).empty());
    CHECK(bench.sent<wire::SeqnoRequest>(2).size() == 1);
}

TEST_CASE("a starving router asks every neighbour with an unfeasible route, and resends three times") {
    Bench bench(3);
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan, 7, 900);
    bench.announce(3, lan, 6, 100);
    bench.retract(1, lan);
    const wire::SeqnoRequest request{lan, far_id, {8}, 127};
    CHECK(bench.sent<wire::SeqnoRequest>(2) == Requests{request});
    CHECK(bench.sent<wire::SeqnoRequest>(3) == Requests{request});
    bench.run(31s);
    CHECK(bench.sent<wire::SeqnoRequest>(2) == Requests(4, request));
    CHECK(bench.router.sizes().requests == 0);
}

TEST_CASE("a better route that only lags behind is asked for the seqno in use, and not for a new one") {
    Bench bench;
    bench.announce(1, lan, 7, 500);
    bench.announce(2, lan, 6, 100);
    CHECK(bench.sent<wire::SeqnoRequest>(2) == Requests{{lan, far_id, {7}, 127}});
}

TEST_CASE("past the limit of requests, new ones are refused, and sent when there is room") {
    Bench bench(2, {}, {.limits = {.requests = 1}});
    for (const auto& route : {lan, lan_from_site}) {
        bench.announce(1, route, 7, 100);
        bench.announce(2, route, 7, 900);
        bench.retract(1, route);
    }
    CHECK(bench.refused(Limit::requests) > 0);
    CHECK(bench.router.sizes().requests == 1);
    bench.announce(2, lan, 8, 900);
    bench.run(1100ms);
    CHECK(bench.sent<wire::SeqnoRequest>(2).back().pair == lan_from_site);
}

TEST_CASE("of a burst of requests, those whose routes are retracted meanwhile are never sent") {
    Bench bench;
    const auto site = [](int number) { return pair(fmt::format("2001:db8:{}::/48", number)); };
    for (int number = 0; number < 100; ++number) {
        bench.announce(1, site(number), 7, 100);
        bench.announce(2, site(number), 7, 900);
    }
    bench.hear(1, {wire::WildcardRetraction{}});
    CHECK(bench.sent<wire::SeqnoRequest>(2).size() == 16);
    bench.retract(2, site(99));
    bench.run(20ms);
    CHECK(bench.sent<wire::SeqnoRequest>(2).size() == 99);
}

TEST_CASE("a request is not resent once a route that is as good has been found") {
    Bench bench(3);
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan, 7, 900);
    bench.announce(3, lan, 7, 500);
    bench.retract(1, lan);
    bench.announce(3, lan, 8, 500);
    bench.run(31s);
    CHECK(bench.sent<wire::SeqnoRequest>(2).size() == 1);
}

TEST_CASE("over a radio, a request for a route that is being drained waits longer than any other") {
    const auto wait_for_request = [](std::uint16_t before, std::uint16_t after, bool has_third) {
        Bench bench(3, {.rxcost = 256, .split_horizon = false, .link_quality = true});
        bench.announce(1, lan, 7, before);
        bench.announce(2, lan, 7, before + 900);
        bench.announce(2, lan, 7, after + 900);
        if (has_third) bench.announce(3, lan, 7, before + 900);
        bench.retract(1, lan);
        const Time began = bench.now;
        while (bench.sent<wire::SeqnoRequest>(2).empty() && bench.now < began + 2s) bench.run(250ms);
        return bench.now - began;
    };
    CHECK(wait_for_request(100, 16484, false) == 1s);
    CHECK(wait_for_request(100, 16484, true) == 250ms);
    CHECK(wait_for_request(20000, 20000, false) == 250ms);
}

TEST_CASE("a neighbour that is back after a bounce is asked for the routes that were lost with it") {
    Bench bench;
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan_from_site, 7, 100);
    bench.router.remove_interface(1, bench.now);
    bench.run(300ms);
    bench.router.set_interface(link_to(1), {}, bench.now);
    bench.hear(1, {wire::Ihu{self, {96}, 60s}});
    bench.run(300ms);
    CHECK(bench.sent<wire::SeqnoRequest>(1) == Requests{{lan, own_id, {100}, 1}});
    bench.announce(1, lan, 7, 100);
    CHECK(bench.exit_of(lan) == 1);
}

TEST_CASE("a route that has expired is asked for three more times, if its link loses packets") {
    for (const bool is_lossy : {true, false}) {
        Bench bench(1);
        if (is_lossy) bench.hear(1, {wire::Hello{false, {4}, 600s}});
        bench.announce(1, lan, 7, 100);
        bench.run(70s);
        CHECK(bench.exit_of(lan) == Bench::held);
        CHECK(bench.sent<wire::SeqnoRequest>(1) == Requests(is_lossy ? 3 : 0, {lan, own_id, {100}, 1}));
    }
}

TEST_CASE("after a fresh start a neighbour is used once it has acknowledged its reset, or after five tries") {
    Bench bench(Startup{}, 1, {});
    bench.acknowledges_resets = false;
    bench.meet(1);
    bench.announce(1, lan, 7, 100);
    bench.run(400ms);
    CHECK(bench.exit_of(lan) == Bench::absent);
    CHECK(bench.sent<wire::Ihu>(1).empty());
    bench.run(200ms);
    CHECK(bench.exit_of(lan) == 1);
    CHECK(bench.sent<wire::WildcardRetraction>(1, neighbour(1)).size() == 5);
}

Bench restarted() {
    const SavedState saved{
        own_id, 100, {{"eth1", 40, {{neighbour(1), 0, 96, 96}}}, {"eth2", 50, {{neighbour(2), 0, 96, 96}}}}};
    Bench bench(Startup{.saved = saved}, 2, {});
    bench.router.adopt({lan, Kind::forward, 1, neighbour(1)}, bench.now);
    bench.run(10ms);
    return bench;
}

TEST_CASE("a successor carries on the Hellos and IHUs, and retracts nothing even when it is asked") {
    Bench bench = restarted();
    CHECK(bench.sent<wire::Hello>(1).at(0).seqno == Seqno{41});
    CHECK(bench.sent<wire::Ihu>(2).at(0).rxcost == Metric{96});
    bench.meet(2);
    bench.hear(2, {wire::RouteRequest{lan}, wire::RouteRequest{}});
    bench.run(5s);
    CHECK(bench.sent<wire::Update>(2).empty());
    CHECK(bench.sent<wire::WildcardRetraction>(2).empty());
    CHECK(bench.installed.empty());
    CHECK(bench.view(lan).adopted);
}

TEST_CASE("an adopted route leaves its next hop only for a newer seqno") {
    Bench bench = restarted();
    bench.meet(1);
    bench.meet(2);
    bench.announce(2, lan, 7, 10);
    bench.announce(1, lan, 7, 500);
    bench.run(1s);
    CHECK_FALSE(bench.view(lan).adopted);
    CHECK(bench.installed.empty());
    CHECK(bench.sent<wire::SeqnoRequest>(2) == Requests{{lan, far_id, {8}, 127}});
    bench.announce(2, lan, 8, 10);
    CHECK(bench.exit_of(lan) == 2);
}

TEST_CASE(
    "once its next hop has retracted it, an adopted route is retracted in full before another is taken") {
    Bench bench = restarted();
    bench.meet(1);
    bench.meet(2);
    bench.announce(2, lan, 7, 10);
    bench.retract(1, lan);
    bench.announce(2, lan, 8, 10);
    bench.run(7500ms);
    CHECK(bench.exit_of(lan) == Bench::held);
    CHECK(bench.metrics_sent(2, lan).size() >= 3);
    CHECK(bench.sent<wire::SeqnoRequest>(2) == Requests{{lan, far_id, {9}, 127}});
    bench.announce(2, lan, 9, 10);
    CHECK(bench.exit_of(lan) == 2);
}

TEST_CASE("an adopted route leaves for another origin with a newer seqno, or after an update interval") {
    for (const bool renewed : {true, false}) {
        Bench bench = restarted();
        bench.meet(1);
        bench.meet(2);
        bench.announce(2, lan, 7, 10, other_id);
        bench.announce(1, lan, 7, 500);
        bench.run(1s);
        CHECK(bench.installed.empty());
        renewed ? bench.announce(2, lan, 8, 10, other_id) : bench.run(16s);
        CHECK(bench.exit_of(lan) == 2);
    }
}

TEST_CASE("an adopted route whose neighbour stays silent is given up in bounded time") {
    Bench bench = restarted();
    bench.run(13s);
    CHECK(bench.installed.empty());
    bench.run(3s);
    CHECK(bench.exit_of(lan) == Bench::held);
    CHECK_FALSE(bench.view(lan).adopted);
}

TEST_CASE("a router that starts afresh has a valid router-id, and disowns what an earlier run announced") {
    Bench bench(Startup{}, 1, {});
    bench.run(10s);
    CHECK(is_valid(bench.router.router_id()));
    CHECK(bench.sent<wire::WildcardRetraction>(1).size() == 1);
}

}  // namespace
}  // namespace xbabel::babel
