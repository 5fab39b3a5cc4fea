// Trace events, and the check of the route table's invariants.
#include "bench.hpp"
#include "links/interface.hpp"
#include "routes/route_table.hpp"

namespace xbabel::babel {
namespace {

using Lines = std::vector<std::string>;

struct TracedBench : Bench {
    explicit TracedBench(const InterfaceSettings& interface = {}, Settings settings = {})
        : Bench(2, interface, std::move(settings)) {
        router.set_trace_sink([this](const TraceEvent& event) { events.push_back(event); });
    }

    Lines sentences(std::string_view kind) const {
        Lines lines;
        for (const TraceEvent& event : events) {
            if (event.kind() == kind) lines.push_back(event.sentence());
        }
        return lines;
    }

    // The values of one text field, in all events that have it.
    Lines values(std::string_view name) const {
        Lines lines;
        for (const TraceEvent& event : events) {
            for (const TraceField& field : event.fields()) {
                if (field.name == name) lines.push_back(std::get<std::string>(field.value));
            }
        }
        return lines;
    }

    std::vector<TraceEvent> events;
};

TEST_CASE("an update is traced as it arrives, is selected and is relayed, until the sink is cleared") {
    TracedBench bench;
    bench.announce(1, lan, 7, 100);
    CHECK(
        bench.sentences("received") ==
        Lines{"eth1: received update for 2001:db8:1::/48 sent by fe80::1: router_id 02:00:00:00:00:00:00:09, "
              "seqno 7, metric 100, next_hop fe80::1, interval_ms 16000"});
    CHECK(bench.sentences("route") ==
          Lines{"eth1: the route to 2001:db8:1::/48 via fe80::1 (metric 196, seqno 7, router-id "
                "02:00:00:00:00:00:00:09) is selected"});
    CHECK(bench.sentences("sent").at(0).starts_with("eth2: sent update for 2001:db8:1::/48 to ff02::1:6"));
    for (const TraceEvent& event : bench.events) CHECK(event.pair == lan);

    bench.events.clear();
    bench.router.set_trace_sink({});
    bench.retract(1, lan);
    CHECK(bench.events.empty());
}

TEST_CASE("the trace says why a route is not selected") {
    TracedBench bench({}, {.filters = {.in = {{.src = {.min_length = 1}, .allow = false}}}});
    bench.announce(1, lan, 7, 100);
    bench.announce(2, lan, 7, 150);
    bench.announce(2, lan, 7, 50);
    bench.announce(2, lan, 6, 50);
    bench.announce(1, lan, 7, 900);
    bench.announce(1, lan_from_site, 7, 0);
    bench.router.originate(lan, {}, bench.now);
    bench.announce(1, lan, 8, 0);
    CHECK(bench.values("outcome") == Lines{"selected", "not_shorter", "hysteresis", "unfeasible", "deferred",
                                           "filtered", "local_route"});
}

TEST_CASE("the trace follows a lost route and its seqno request to the end") {
    for (const bool answers : {true, false}) {
        TracedBench bench;
        bench.announce(1, lan, 7, 100);
        bench.announce(2, lan, 7, 900);
        bench.retract(1, lan);
        if (answers) bench.announce(2, lan, 8, 900);
        bench.run(31s);
        CHECK(bench.sentences("route_lost") ==
              Lines{"2001:db8:1::/48 has no usable route, and is held unreachable"});
        CHECK(bench.values("step") == (answers ? Lines{"sent", "answered"}
                                               : Lines{"sent", "resent", "resent", "resent", "given_up"}));
    }
}

TEST_CASE("the trace shows a forwarded request, and a new cost with its inputs") {
    TracedBench bench;
    bench.announce(1, lan, 7, 100);
    bench.hear(2, {wire::SeqnoRequest{lan, far_id, {8}, 9}, wire::Ihu{self, {200}, 60s}});
    CHECK(bench.sentences("seqno_request") == Lines{"eth1: a request for 2001:db8:1::/48 with seqno 8 of "
                                                    "02:00:00:00:00:00:00:09 is forwarded to fe80::1"});
    CHECK(bench.sentences("cost") == Lines{"eth2: the cost to fe80::2 goes from 96 to 200: rxcost 96, txcost "
                                           "200, reach 8000, rtt_cost 0, 0 of 64 Hellos lost"});
}

TEST_CASE("on a link with keys the trace shows rejections, and no TLV of authentication") {
    TracedBench bench({.keys = {{"site", MacAlgorithm::hmac_sha256, {1}}}});
    bench.meet(1);
    bench.run(4s);
    CHECK(bench.sentences("rejected") == Lines{"eth1: dropped a packet from fe80::1: no_mac"});
    CHECK(bench.values("tlv") == Lines{"hello", "hello"});
}

TEST_CASE("a sentence escapes the interface's name") {
    const TraceEvent event{"a\x1b", std::nullopt, trace::Sent{group, wire::WildcardRetraction{}}};
    CHECK(event.sentence() == "a\\x1b: sent wildcard_retraction to ff02::1:6");
}

TEST_CASE("the check of invariants names the rule that a table breaks") {
    Context context(Startup{}, Time(1h));
    Interface interface(link_to(1), {}, context.entropy());
    const auto next = std::make_shared<Neighbour>(interface, neighbour(1));
    RouteTable table(context);
    PairRow& row = table.find_or_add(lan);
    LearntRoute& route = table.add_route(row, next->hop_to(neighbour(1)));
    route.advertised = {{7}, {100}};
    route.metric = {196};
    CHECK(table.find_violation() == "");
    route.selected = true;
    CHECK(table.find_violation().starts_with("a route is marked as selected exactly when"));
    table.set_status(row, PairStatus::selected, route.hop);
    CHECK(table.find_violation() == "");
    table.change_sources(row.second, [](SourceTable& sources) {
        sources.note_announced({}, {{8}, {0}}, {});
    });
    CHECK(table.find_violation() == "the selected route is feasible, at 2001:db8:1::/48");
}

}  // namespace
}  // namespace xbabel::babel
