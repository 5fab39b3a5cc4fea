// Hellos, IHUs, link costs, and what a packet must be like to count.
#include "bench.hpp"
#include "links/hello_history.hpp"
#include "links/round_trip.hpp"

namespace xbabel::babel {
namespace {

wire::Hello hello(std::uint16_t seqno, bool unicast = false) { return {unicast, {seqno}, 4s}; }

TEST_CASE(
    "a packet from the wrong address or port, or with a wrong header or framing, is dropped and counted") {
    Bench bench(Startup{}, 1, {});
    const wire::Buffer good = wire::make_packet(body_of({hello(1)}, self));
    bench.deliver({1, ip("2001:db8::1"), 6696, group, good});
    bench.deliver({1, neighbour(1), 6697, group, good});
    bench.deliver({2, neighbour(1), 6696, group, good});
    for (const char* packet :
         {"2b02 0000", "2a03 0000", "2a02 0001", "2a", "2a02 000a 0406000000010190 0405"}) {
        bench.deliver({1, neighbour(1), 6696, group, hex(packet)});
    }
    CHECK(bench.rejected(Rejection::bad_source) == 2);
    CHECK(bench.rejected(Rejection::unknown_interface) == 1);
    CHECK(bench.rejected(Rejection::bad_header) == 4);
    CHECK(bench.rejected(Rejection::malformed) == 1);
    CHECK(bench.router.neighbours().empty());
}

TEST_CASE("a TLV in the trailer has no effect") {
    Bench bench(1);
    bench.deliver({1, neighbour(1), 6696, group, hex("2a02 0000 0206 0000 1234 00c8")});
    CHECK(bench.sent<wire::Ack>(1).empty());
}

TEST_CASE("an acknowledgment request is answered at once, by unicast") {
    Bench bench(1);
    bench.hear(1, {wire::AckRequest{0x1234, 1s}});
    CHECK(bench.sent<wire::Ack>(1, neighbour(1)) == std::vector{wire::Ack{0x1234}});
}

TEST_CASE("a new neighbour gets two Hellos with IHUs and a request for its table, before any update") {
    Bench bench(Startup{}, 1, {});
    bench.router.originate(lan, {}, bench.now);
    bench.run(1s);
    bench.packets.clear();
    bench.hear(1, {hello(1)});
    CHECK(bench.sent<wire::Hello>(1).size() == 1);
    CHECK(bench.sent<wire::WildcardRetraction>(1, neighbour(1)).size() == 1);
    CHECK(bench.packets.at(1).bytes.at(4) == 4);
    bench.run(50ms);
    CHECK(bench.sent<wire::Ihu>(1) == std::vector<wire::Ihu>(2, {neighbour(1), {96}, 12s}));
    CHECK(bench.sent<wire::RouteRequest>(1, neighbour(1)).size() == 1);
    CHECK(bench.metrics_sent(1, lan) == std::vector{0});
}

TEST_CASE("Hellos, IHUs and updates keep the intervals that they promise") {
    Bench bench(1);
    bench.router.originate(lan, {}, bench.now);
    std::optional<Seqno> last;
    for (int round = 0; round < 20; ++round) {
        bench.packets.clear();
        bench.run(4s);
        REQUIRE_FALSE(bench.sent<wire::Hello>(1, group).empty());
        for (const wire::Hello& sent : bench.sent<wire::Hello>(1)) {
            CHECK(sent == hello((last ? *last + 1 : sent.seqno).value));
            last = sent.seqno;
        }
        bench.run(8s);
        CHECK_FALSE(bench.sent<wire::Ihu>(1).empty());
        bench.run(4s);
        CHECK_FALSE(bench.metrics_sent(1, lan).empty());
        last = bench.sent<wire::Hello>(1).back().seqno;
    }
}

TEST_CASE("a link costs infinity without an IHU for this router, or after two missed Hellos") {
    for (const bool unicast : {false, true}) {
        Bench bench(Startup{}, 1, {});
        bench.hear(1, {hello(1, unicast), wire::Ihu{neighbour(7), {96}, 60s}});
        CHECK(bench.neighbour_view(1).cost == 0xffff);
        bench.hear(1, {hello(2, unicast), wire::Ihu{self, {200}, 60s}});
        bench.run(9s);
        CHECK(bench.neighbour_view(1).cost == 200);
        bench.run(1s);
        CHECK(bench.neighbour_view(1).cost == 0xffff);
        bench.run(1min);
        CHECK(bench.router.neighbours().empty());
    }
}

TEST_CASE("in unicast mode only Hellos go to the group, and a timestamped IHU brings a unicast Hello") {
    Bench bench(1, {.unicast = true, .timestamps = true});
    bench.router.originate(lan, {}, bench.now);
    bench.hear(1, {wire::Hello{false, {2}, 60s, 1234}});
    bench.run(8s);
    CHECK(bench.sent<wire::Update>(1, neighbour(1)).size() == 1);
    CHECK(bench.sent<wire::Update>(1, group).empty());
    CHECK(bench.sent<wire::Ihu>(1, group).empty());
    CHECK(bench.sent<wire::Ihu>(1).back().echo.value_or(wire::Echo{}).origin == 1234);
    const auto hellos = bench.sent<wire::Hello>(1, neighbour(1));
    CHECK(hellos.at(0).unicast);
    CHECK(hellos.at(1).seqno == hellos.at(0).seqno + 1);
    CHECK(std::ranges::none_of(bench.sent<wire::Hello>(1, group), &wire::Hello::unicast));
}

TEST_CASE("an IHU expires after three and a half intervals") {
    Bench bench(1);
    bench.hear(1, {wire::Ihu{self, {96}, 2s}});
    bench.run(6900ms);
    CHECK(bench.neighbour_view(1).cost == 96);
    bench.run(200ms);
    CHECK(bench.neighbour_view(1).cost == 0xffff);
}

TEST_CASE("unscheduled Hellos alone do not make a link") {
    Bench bench(Startup{}, 1, {});
    for (std::uint16_t seqno = 1; seqno < 4; ++seqno) {
        bench.hear(1, {wire::Hello{true, {seqno}, 0s}, wire::Ihu{self, {96}, 60s}});
    }
    CHECK(bench.neighbour_view(1).cost == 0xffff);
}

TEST_CASE("a cost of 0 still makes the metric grow") {
    Bench bench;
    bench.meet(1, 0);
    bench.announce(1, lan, 1, 5);
    CHECK(bench.metrics_sent(2, lan) == std::vector{6});
}

TEST_CASE("a neighbour whose Hello seqno jumps has restarted, and loses its routes") {
    Bench bench;
    bench.announce(1, lan, 1, 0);
    bench.hear(1, {hello(1000), wire::Ihu{self, {96}, 60s}});
    CHECK(bench.neighbour_view(1).cost == 96);
    CHECK(bench.exit_of(lan) == Bench::held);
}

TEST_CASE("a neighbour that is heard but does not hear is reported once, with its interface") {
    Bench bench(Startup{}, 1, {});
    for (std::uint16_t seqno = 1; seqno < 30; ++seqno) {
        bench.hear(1, {hello(seqno)});
        bench.run(4s);
    }
    const auto events = bench.router.take_events();
    REQUIRE(events.size() == 1);
    CHECK(events[0].kind == Event::Kind::one_way_neighbour);
    CHECK(events[0].message.starts_with("eth1: neighbour fe80::1 is heard"));
}

TEST_CASE("past the limit of neighbours, newcomers are refused and the established stay") {
    Bench bench(1, {}, {.limits = {.neighbours = 1}});
    bench.deliver({1, neighbour(7), 6696, group, wire::make_packet(body_of({hello(1)}, self))});
    CHECK(bench.refused(Limit::neighbours) == 1);
    CHECK(bench.router.neighbours().size() == 1);
    CHECK(bench.neighbour_view(1).cost == 96);
}

TEST_CASE("a history is fast-forwarded over lost Hellos, and undone for ones that were only late") {
    HelloHistory history;
    const Time start(1h);
    history.hear({65534}, 4s, start);
    history.hear({1}, 4s, start);
    CHECK(history.bits() == 0b1001 << 12);
    CHECK(history.share_lost() == 0.5);
    history.expire(start + 10s, false);
    CHECK(history.bits() == 0b001001 << 10);
    history.hear({2}, 20s, start + 10s);
    CHECK(history.bits() == 0b11001 << 11);
}

TEST_CASE("timestamps that are from the future or too old give no round-trip sample") {
    const Time now(1h);
    const std::uint32_t stamp = timestamp_of(now);
    const auto sample = [&](std::uint32_t sent, wire::Echo echo) {
        RoundTrip round_trip;
        round_trip.observe(sent, echo, 42, now);
        return round_trip.smoothed();
    };
    CHECK(sample(2000, {stamp - 8000, 0xffffffff - 999}) == 5ms);
    CHECK_FALSE(sample(2000, {stamp + 1, 1000}));
    CHECK_FALSE(sample(2000, {stamp - 181'000'000, 1000}));
    CHECK_FALSE(sample(2000, {stamp - 8000, 2001}));
}

}  // namespace
}  // namespace xbabel::babel
