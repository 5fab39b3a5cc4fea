// IPv4 source-specific routes in other tables than the main one, judged by the kernel's own look-up.
#include "machine.hpp"
#include "support/oracle.hpp"

namespace xbabel::test {
namespace {

constexpr std::uint32_t home = 70;

fib::Action hop_v4(int number) { return Machine::gateway(net::Family::ipv4, number); }
fib::Route babel_route(std::string_view dst, std::string_view src, int hop) {
    return {pair(dst, src), {fib::Origin::babel, 100, hop_v4(hop)}};
}

struct OtherTable : Machine {
    OtherTable() {
        ip("route add default via 192.0.2.99");
        restart();
        settle();
    }

    fib::Action way_of(std::string_view dst, std::string_view src) {
        return kernel_lookup(test::ip(dst), test::ip(src));
    }
    void change(const std::string& commands) {
        ip(commands);
        settle();
    }
    static std::string state() { return output_of("ip rule; ip route show table all"); }

    fib::Fib& other = fibs[home];
};

TEST_CASE("random tables are looked up destination first, by the packets that a rule selects and no others") {
    for (std::uint32_t seed = 0; seed < 12; ++seed) {
        CAPTURE(seed);
        OtherTable machine;
        RandomTable table(net::Family::ipv4, seed,
                          {hop_v4(1), hop_v4(2), hop_v4(3), {fib::Action::Kind::reject}});
        std::vector<fib::Route> routes;
        std::vector<fib::Route> throws;
        const auto check = [&](const std::function<bool(const net::Address&, const net::Address&)>& selects) {
            for (int i = 0; i < 200; ++i) {
                const auto dst = table.probe();
                const auto src = table.probe();
                fib::Action expected = selects(dst, src) ? scan(routes, dst, src) : fib::Action();
                if (expected.kind == fib::Action::Kind::none) expected = hop_v4(99);
                CAPTURE(dst);
                CAPTURE(src);
                REQUIRE_MESSAGE(machine.kernel_lookup(dst, src) == expected, OtherTable::state());
            }
        };
        for (unsigned round = 0; round < 6; ++round) {
            CAPTURE(round);
            fib::Fib scratch;
            for (int i = 0; i < (round == 0 ? 100 : 15); ++i) table.change(scratch, 60);
            for (const fib::Route& route : std::exchange(routes, {}))
                machine.other.erase(route.pair, fib::Origin::babel);
            for (const fib::Route& route : table.routes()) {
                if (route.attributes.origin == fib::Origin::babel)
                    machine.other.set(routes.emplace_back(route));
            }
            // To throw is to take the main table's default.
            const fib::Route thrown{net::PrefixPair({table.probe(), 16 + 2 * round + seed % 2}),
                                    {fib::Origin::kernel, 5, hop_v4(99)}};
            throws.push_back(thrown);
            machine.change(fmt::format("route add throw {} table 70 metric 5", thrown.pair));
            routes.insert(routes.end(), throws.begin(), throws.end());

            const net::Prefix some(table.probe(), 17);
            const unsigned kind = (seed + round) % 4;
            const auto rule = fmt::format("pref {} {} lookup 70", seed % 2 == 0 ? 100 : 32765,
                                          std::array{std::string(), fmt::format("from {}", some),
                                                     fmt::format("not to {}", some), std::string("fwmark 1")}
                                              .at(kind));
            machine.change("rule add " + rule);
            const auto selects = [&](const net::Address& dst, const net::Address& src) {
                return std::array{true, some.contains(src), !some.contains(dst), false}.at(kind);
            };
            check(selects);
            machine.audit();
            CHECK(machine.tables->counters().repaired_rules == 0);
            const auto before = OtherTable::state();
            // A new agent has yet to learn of them.
            for (const fib::Route& route : throws) machine.other.erase(route.pair, fib::Origin::kernel);
            machine.restart();
            machine.settle();
            CHECK(OtherTable::state() == before);

            machine.change("rule del " + rule);
            CHECK(Machine::output_of("ip rule").find("babel") == std::string::npos);
        }
        CHECK(machine.refusals.empty());
        machine.tables->remove_all();
        CHECK(OtherTable::state().find("babel") == std::string::npos);
    }
}

TEST_CASE_FIXTURE(OtherTable, "a guard repeats any selector, and comes back when it is deleted") {
    other.set(babel_route("0.0.0.0/0", "198.18.1.0/24", 1));
    int priority = 100;
    for (const char* selector :
         {"iif absent", "oif out", "tos 0x10", "fwmark 0x10/0xf0", "not fwmark 0/1", "uidrange 5-6",
          "ipproto tcp dport 80", "ipproto udp sport 1-9", "tun_id 5", "not iif in"})
        ip(fmt::format("rule add pref {} {} lookup 70", priority++, selector));
    settle();
    CHECK(tables->warnings().empty());
    CHECK(way_of("203.0.113.1", "198.18.1.1") == hop_v4(99));
    const auto before = state();
    change("rule del pref 102 goto 103");
    CHECK(state() == before);
    audit();
    CHECK(tables->counters().repaired_rules == 1);
    change("rule add pref 200 iif in lookup 70");
    CHECK(way_of("203.0.113.1", "198.18.1.1") == hop_v4(1));
}

TEST_CASE_FIXTURE(OtherTable, "a rule that suppresses short routes suppresses those with a source too") {
    other.set(babel_route("0.0.0.0/0", "198.18.1.0/24", 1));
    other.set(babel_route("198.51.100.0/24", "198.18.1.0/24", 2));
    fib.set(babel_route("0.0.0.0/0", "198.18.1.0/24", 3));
    change("rule add lookup 70 suppress_prefixlength 0");
    CHECK(way_of("198.51.100.1", "198.18.1.1") == hop_v4(2));
    CHECK(way_of("203.0.113.1", "198.18.1.1") == hop_v4(3));
}

TEST_CASE_FIXTURE(OtherTable, "a throw route wins over a shorter destination that has a source") {
    change("rule add pref 100 lookup 70\nroute add throw 198.51.100.0/24 table 70");
    other.set(babel_route("0.0.0.0/0", "198.18.1.0/24", 1));
    settle();
    CHECK(way_of("198.51.100.1", "198.18.1.1") == hop_v4(99));
    CHECK(way_of("203.0.113.1", "198.18.1.1") == hop_v4(1));
    change("route del throw 198.51.100.0/24 table 70\nroute add throw 203.0.113.0/24 table 70");
    CHECK(way_of("198.51.100.1", "198.18.1.1") == hop_v4(1));
    CHECK(way_of("203.0.113.1", "198.18.1.1") == hop_v4(99));
    other.erase(pair("0.0.0.0/0", "198.18.1.0/24"), fib::Origin::babel);
    settle();
    CHECK(state().find("babel") == std::string::npos);
}

TEST_CASE_FIXTURE(OtherTable, "a rule that cannot have its run is named") {
    other.set(babel_route("0.0.0.0/0", "198.18.1.0/24", 1));
    change("rule add pref 100 iif out lookup 70\nrule add pref 100 iif in lookup 70");
    REQUIRE(tables->warnings().size() == 1);
    CHECK(tables->warnings()[0].find("priority 100") != std::string::npos);
    change("rule del pref 100 iif in\nrule add pref 101 iif in lookup 70");
    CHECK(tables->warnings().empty());
    CHECK(way_of("203.0.113.1", "198.18.1.1") == hop_v4(1));
}

TEST_CASE_FIXTURE(OtherTable,
                  "routes that no rule led to are written anew after a restart, and none is left over") {
    other.set(babel_route("0.0.0.0/0", "198.18.1.0/24", 1));
    settle();
    CHECK(restart().empty());
    change("rule add pref 100 lookup 70");
    CHECK(way_of("203.0.113.1", "198.18.1.1") == hop_v4(1));
    CHECK(output_of("ip route show table all proto babel | wc -l") == "1\n");
    CHECK(restart().size() == 1);
}

}  // namespace
}  // namespace xbabel::test
