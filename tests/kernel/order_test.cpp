// The kernel's own look-up, judged by a brute-force scan.
#include "machine.hpp"
#include "support/oracle.hpp"

namespace xbabel::test {
namespace {

using Kind = fib::Action::Kind;

// Carries a random table into the machine. Its kernel routes go in through `ip`, as someone else's would.
class Scenario {
public:
    Scenario(Machine& machine, net::Family family, std::uint32_t seed)
        : machine_(machine),
          table_(family, seed,
                 {Machine::gateway(family, 1),
                  Machine::gateway(family, 2),
                  Machine::gateway(family, 3),
                  {Kind::reject}}) {}

    void change(int count) {
        for (int i = 0; i < count; ++i) table_.change(scratch_, 60);
        std::vector<fib::Route> next;
        for (fib::Route route : table_.routes()) {
            // IPv6 has no metric 0, and `ip` cannot add a twin of the agent's route. The order stays the
            // same.
            if (route.pair.family() == net::Family::ipv6) {
                route.attributes.metric = 2 * route.attributes.metric + (is_foreign(route) ? 1 : 2);
            }
            if (is_foreign(route) && route.pair.family() == net::Family::ipv4 &&
                route.pair.is_source_specific())
                continue;
            next.push_back(route);
        }
        for (const fib::Route& route : routes_) {
            if (std::ranges::count(next, route) == 0 && !is_foreign(route))
                machine_.fib.erase(route.pair, fib::Origin::babel);
        }
        machine_.settle();
        Machine::ip(commands("del", routes_, next) + commands("prepend", next, routes_));
        machine_.settle();
        for (const fib::Route& route : next) {
            if (!is_foreign(route)) machine_.fib.set(route);
        }
        routes_ = next;
        machine_.settle();
    }

    void check(int probes) {
        for (int i = 0; i < probes; ++i) {
            const auto dst = table_.probe();
            const auto src = table_.probe();
            fib::Action expected = scan(routes_, dst, src);
            if (expected.kind == Kind::none) expected.kind = Kind::reject;
            CAPTURE(dst);
            CAPTURE(src);
            REQUIRE_MESSAGE(
                machine_.kernel_lookup(dst, src) == expected,
                Machine::output_of(fmt::format(
                    "ip rule; ip route show table all match {0}; ip route get {0} from {1} iif in || true",
                    dst, src)));
        }
    }

private:
    static bool is_foreign(const fib::Route& route) { return route.attributes.origin == fib::Origin::kernel; }

    static std::string commands(const char* verb, const std::vector<fib::Route>& routes,
                                const std::vector<fib::Route>& except) {
        std::string text;
        for (const fib::Route& route : routes) {
            if (!is_foreign(route) || std::ranges::count(except, route) > 0) continue;
            const auto& gateway = route.attributes.action.gateway;
            text += fmt::format("route {} {} {} proto static metric {} {}\n", verb,
                                gateway ? "" : "blackhole", route.pair, route.attributes.metric,
                                gateway ? fmt::format("via {} dev out", *gateway) : "");
        }
        return text;
    }

    Machine& machine_;
    RandomTable table_;
    fib::Fib scratch_;
    std::vector<fib::Route> routes_;
};

}  // namespace

TEST_CASE("the kernel forwards destination first on random nested tables that it shares with others") {
    for (std::uint32_t seed = 0; seed < 40; ++seed) {
        CAPTURE(seed);
        Machine machine;
        Scenario scenario(machine, seed % 2 == 0 ? net::Family::ipv4 : net::Family::ipv6, seed);
        for (int round = 0; round < 12; ++round) {
            CAPTURE(round);
            scenario.change(round == 0 ? 100 : 15);
            scenario.check(250);
        }
        machine.audit();
        CHECK(machine.refusals.empty());

        const auto before = Machine::output_of("ip rule; ip route show table all");
        machine.restart();
        machine.settle();
        CHECK(Machine::output_of("ip rule; ip route show table all") == before);
        scenario.check(250);

        machine.tables->remove_all();
        CHECK(Machine::output_of("ip rule; ip route show table all").find("babel") == std::string::npos);
    }
}

TEST_CASE_FIXTURE(Machine,
                  "a source-specific route still matches after another of its destination has left") {
    const auto hop = [](int number) {
        return fib::Attributes{fib::Origin::babel, 100, gateway(net::Family::ipv6, number)};
    };
    fib.set({pair("::/0"), hop(1)});
    fib.set({pair("2001:db8:1:1::/64"), hop(2)});
    fib.set({pair("2001:db8:1::/48", "2001:db8:a::/48"), hop(3)});
    settle();
    fib.set({pair("2001:db8:1::/48", "2001:db8:b::/48"), hop(4)});
    settle();
    fib.erase(pair("2001:db8:1::/48", "2001:db8:b::/48"), fib::Origin::babel);
    settle();
    CHECK(kernel_lookup(test::ip("2001:db8:1:2::1"), test::ip("2001:db8:a::1")) == hop(3).action);
    CHECK(kernel_lookup(test::ip("2001:db8:1:2::1"), test::ip("2001:db8:b::1")) == hop(1).action);
}

TEST_CASE_FIXTURE(Machine, "someone else's policy rules stay in front of the source rules") {
    const auto ipv4 = net::Family::ipv4;
    ip("route add default via 192.0.2.9 table 9\nrule add from 198.18.1.0/24 table 9");
    fib.set({pair("0.0.0.0/0", "198.18.0.0/16"), {fib::Origin::babel, 100, gateway(ipv4, 1)}});
    settle();
    ip("rule add pref 32765 from 198.18.2.0/24 table 9");
    settle();
    CHECK(kernel_lookup(test::ip("203.0.113.1"), test::ip("198.18.1.1")) == gateway(ipv4, 9));
    CHECK(kernel_lookup(test::ip("203.0.113.1"), test::ip("198.18.2.1")) == gateway(ipv4, 9));
    CHECK(kernel_lookup(test::ip("203.0.113.1"), test::ip("198.18.3.1")) == gateway(ipv4, 1));
}

TEST_CASE_FIXTURE(Machine,
                  "someone else's multipath route is copied for the sources that Linux would hide it from") {
    ip("route add 2001:db8:1::/48 mtu 1400 nexthop via fe80::1 dev out nexthop via fe80::2 dev out");
    settle();
    CHECK(look_up(fib, test::ip("2001:db8:1::1"), {}).kind == Kind::kernel);
    fib.set({pair("2001:db8:1::/48", "2001:db8:a::/48"),
             {fib::Origin::babel, 100, gateway(net::Family::ipv6, 3)}});
    settle();
    const auto copy = output_of("ip -6 route show 2001:db8:1::/48 from ::/1");
    for (const char* part : {"mtu 1400", "nexthop via fe80::1", "nexthop via fe80::2"}) {
        CHECK_MESSAGE(copy.find(part) != std::string::npos, copy);
    }
    audit();
    CHECK(tables->counters().repaired_routes == 0);
}

}  // namespace xbabel::test
