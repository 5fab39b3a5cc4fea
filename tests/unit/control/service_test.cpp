#include "served.hpp"

namespace xbabel::test {
namespace {

std::string request_for(const std::string& verb) { return R"({"version": 1, "verb": ")" + verb + "\"}\n"; }
net::PrefixPair nth_pair(unsigned n) {
    return pair(fmt::format("2001:db8:{:x}:{:x}::/64", n >> 16, n & 0xffff));
}
bool has(const std::string& text, const std::string& part) { return text.find(part) != std::string::npos; }

void learn_many(Served& served, unsigned count) {
    served.on_loop([&] {
        for (unsigned n = 0; n < count; ++n) served.tables.learn(nth_pair(n));
    });
}

TEST_CASE("a table is aligned, and can be narrowed by prefix or interface") {
    Served served;
    served.on_loop([&] {
        served.tables.learn(pair("192.0.2.0/24"), "wg-a");
        served.tables.learn(pair("::/0", "2001:db8:a::/48"));
    });
    CHECK(served.ask({"routes"}) ==
          "DESTINATION   SOURCE           SELECTED  METRIC  VIA      INTERFACE  FEASIBLE  ROUTER-ID          "
          "      SEQNO\n"
          "192.0.2.0/24  any              yes       96      fe80::2  wg-a       yes       "
          "02:00:00:00:00:00:00:02  7\n"
          "::/0          2001:db8:a::/48  yes       96      fe80::2  eth0       yes       "
          "02:00:00:00:00:00:00:02  7\n");
    const std::string only_ipv4 =
        "[\n  "
        R"({"dst":"192.0.2.0/24","src":"0.0.0.0/0","router_id":"02:00:00:00:00:00:00:02","seqno":7,"metric":96,)"
        R"("advertised_metric":0,"neighbour":"fe80::2","via":"fe80::2","interface":"wg-a","selected":true,)"
        R"("feasible":true,"local":false})"
        "\n]\n";
    CHECK(served.ask({.verb = "routes", .filter = {prefix("192.0.0.0/8")}, .json = true}) == only_ipv4);
    CHECK(served.ask({.verb = "routes", .filter = {.interface = "wg-*"}, .json = true}) == only_ipv4);
    CHECK(served.ask({.verb = "routes", .filter = {.interface = "none"}, .json = true}) == "[]\n");
}

TEST_CASE("a look-up says why each route lost") {
    Served served;
    const control::ActionView hop{"forward", ip("fe80::2"), "eth0"};
    served.on_loop([&] {
        served.tables.answer = {{{pair("2001:db8::/32", "2001:db8:a::/48"), "kernel", 1, hop},
                                 {pair("2001:db8::/32", "2001:db8:a::/48"), "babel", 9, hop},
                                 {pair("2001:db8::/32"), "babel", 9, {"reject"}},
                                 {pair("::/0"), "static", 9, hop}},
                                "fast",
                                "tc"};
    });
    CHECK(
        served.ask({"lookup"}) ==
        "Route    2001:db8::/32 from 2001:db8:a::/48 via fe80::2 dev eth0 (kernel, metric 1)\n"
        "  beats  2001:db8::/32 from 2001:db8:a::/48 via fe80::2 dev eth0 (babel, metric 9): higher metric\n"
        "  beats  2001:db8::/32 reject (babel, metric 9): shorter source\n"
        "  beats  ::/0 via fe80::2 dev eth0 (static, metric 9): shorter destination\n"
        "Path     fast: tc\n");
}

TEST_CASE("a metric that a module declares appears in the status, nested by its labels") {
    Served served;
    served.on_loop([&] {
        metrics::Report& report = served.tables.summary.metrics;
        report.counter({"plain", "Help."}).set(UINT64_MAX);
        report.counter({"unused", "Help.", "renamed"});
        report.counter(metrics::repairs).set({{"kind", "route"}}, 1U);
        report.counter(metrics::repairs).set({{"kind", "hook"}}, 2U);
        report.gauge({"nested", "Help."})
            .set({{"a", "x"}, {"b", "y"}}, 0.5)
            .set({{"a", "x"}, {"b", "z"}}, true);
    });
    CHECK(has(RawClient(served.folder / "control", request_for("status")).read_until(),
              R"("counters":{"forwarded_packets":0,"plain":18446744073709551615,"renamed":{},)"
              R"("repairs":{"route":1,"hook":2}},"gauges":{"nested":{"x":{"y":0.5,"z":1}}})"));
}

TEST_CASE("the socket is its owner's alone, and a second agent cannot take it") {
    Served served;
    using std::filesystem::perms;
    CHECK(std::filesystem::status(served.folder / "control").permissions() ==
          (perms::owner_read | perms::owner_write));
    asio::io_context other;
    CHECK_THROWS_AS(control::Service(other, served.tables, {served.folder / "control"}), std::runtime_error);
    CHECK_THROWS_AS(control::Service(other, served.tables, {served.folder.write("file", "x")}),
                    std::runtime_error);
    CHECK(std::filesystem::file_size(served.folder / "file") == 1);
    CHECK_THROWS_WITH(served.ask({"reload"}), "c.json:1:1: broken");
}

TEST_CASE("a bad request gets an error, and an endless one is cut off") {
    Served served;
    const auto path = served.folder / "control";
    for (const auto& request :
         {std::string("dump\n"), std::string("[]\n"), request_for("dance"), request_for("lookup")}) {
        CHECK(RawClient(path, request).read_until().starts_with("error "));
    }
    CHECK(RawClient(path, std::string(5000, 'x')).read_until().empty());
}

TEST_CASE("a client that half-closes gets its whole reply") {
    Served served;
    learn_many(served, 1500);
    const RawClient client(served.folder / "control", request_for("routes"));
    client.half_close();
    const auto reply = client.read_until();
    CHECK(std::ranges::count(reply, '\n') == 1501);
    CHECK(reply.ends_with("}\nok\n"));
}

TEST_CASE("clients that never read cost a bounded amount, and lock nobody out") {
    Served served;
    learn_many(served, 20'000);
    const RawClient stalled(served.folder / "control", request_for("routes"));
    std::vector<RawClient> idle;
    idle.reserve(100);
    while (idle.size() < 100) idle.emplace_back(served.folder / "control", "");
    CHECK(has(served.ask({.verb = "status", .json = true}), "running"));
    CHECK(idle.front().read_until().empty());
    CHECK(served.on_loop([&] { return served.tables.rows_served; }) < 10'000);
}

TEST_CASE("a monitor reports the present state and then changes") {
    Served served;
    const RawClient monitor(served.folder / "control", request_for("monitor"));
    monitor.read_until(R"("event":"interface","change":"add","name":"eth0")");
    served.on_loop([&] {
        served.tables.learn(nth_pair(1));
        served.service.route_changed(nth_pair(1));
        served.service.route_changed(nth_pair(2));
        served.tables.heard = {{ip("fe80::2"), "eth0"}};
    });
    const auto events = monitor.read_until(R"("event":"neighbour","change":"add","address":"fe80::2")");
    CHECK(has(events, R"("event":"route","change":"change","dst":"2001:db8:0:1::/64")"));
    CHECK(has(events, R"("event":"route","change":"remove","dst":"2001:db8:0:2::/64")"));
    served.on_loop([&] { served.tables.heard.clear(); });
    CHECK(has(monitor.read_until(R"("change":"remove")"), R"("event":"neighbour")"));
}

TEST_CASE("a monitor of one interface sees the removal of that interface's routes alone") {
    Served served;
    served.on_loop([&] {
        for (const unsigned n : {1, 2, 3}) served.tables.learn(nth_pair(n), n == 1 ? "eth1" : "eth0");
    });
    const RawClient monitor(served.folder / "control",
                            R"({"version": 1, "verb": "monitor", "interface": "eth0"})"
                            "\n");
    monitor.read_until(R"("event":"interface")");
    served.on_loop([&] {
        served.tables.table.clear();
        served.tables.learn(nth_pair(3), "eth1");
        for (const unsigned n : {1, 2, 3}) served.service.route_changed(nth_pair(n));
        served.tables.heard = {{ip("fe80::2"), "eth0"}};
    });
    const auto events = monitor.read_until(R"("event":"neighbour")");
    CHECK_FALSE(has(events, "2001:db8:0:1::/64"));
    CHECK(has(events, R"("change":"remove","dst":"2001:db8:0:2::/64")"));
    CHECK(has(events, R"("change":"remove","dst":"2001:db8:0:3::/64")"));
}

TEST_CASE("babeld's monitor is refused before its first line when the tables are too large") {
    Served served;
    learn_many(served, 1);
    served.on_loop([&] { served.tables.heard = {{.address = ip("fe80::2"), .routes = 100'000}}; });
    const RawClient client(served.folder / "babeld", "monitor\ndump\n");
    client.read_until("ok\n");
    CHECK(client.read_until("\n") == "no more than 50000 entries to monitor; use dump\n");
    CHECK(has(client.read_until("ok\n"), "add route "));
}

TEST_CASE("babeld's dump and monitor follow its grammar, and nothing can be written") {
    Served served;
    served.on_loop([&] {
        served.tables.learn(nth_pair(1));
        served.tables.table[nth_pair(2)] = {.pair = nth_pair(2), .metric = 5};
        served.tables.heard = {{ip("fe80::2"), "eth0", 0xff00, 0, 96, 97, 3, 100, 0.0125}};
    });
    const RawClient client(served.folder / "babeld", "interface eth1\r\nmonitor\n");
    const auto greeting = client.read_until("ok\n");
    CHECK(
        (greeting.starts_with("BABEL 1.0\nversion ") && has(greeting, "\nmy-id 02:00:00:00:00:00:00:01\n")));
    CHECK(client.read_until("\n") == "bad\n");
    CHECK(client.read_until("add neighbour ") == "add interface eth0 up true\nadd neighbour ");
    client.read_until(" ");
    CHECK(client.read_until("add route ") ==
          "address fe80::2 if eth0 reach ff00 ureach 0000 rxcost 96 txcost 97 rtt 12.500 rttcost 3 cost 100\n"
          "add xroute 2001:db8:0:2::/64-::/0 prefix 2001:db8:0:2::/64 from ::/0 metric 5\nadd route ");
    const auto handle = client.read_until(" ");
    CHECK(client.read_until("ok\n") ==
          "prefix 2001:db8:0:1::/64 from ::/0 installed yes id 02:00:00:00:00:00:00:02 metric 96 refmetric 0 "
          "via "
          "fe80::2 if eth0\nok\n");

    served.on_loop([&] { served.tables.table[nth_pair(1)].metric = 200; });
    CHECK(client.read_until("\n").starts_with("change route " + handle));
    served.on_loop([&] { served.tables.table.erase(nth_pair(1)); });
    CHECK(client.read_until("\n").starts_with("flush route " + handle));
    client.send("unmonitor\nquit\n");
    CHECK(client.read_until() == "ok\n");
}

}  // namespace
}  // namespace xbabel::test
