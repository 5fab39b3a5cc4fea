// Adoption, repair, refusals, and following other people's routes.
#include "machine.hpp"

namespace xbabel::test {
namespace {

using enum net::Family;

fib::Route learnt(const net::PrefixPair& key, const fib::Action& action) {
    return {key, {fib::Origin::babel, 2042, action}};
}

// A machine with every kind of own route and correction.
struct Stocked : Machine {
    Stocked() {
        for (const fib::Route& route : stock) fib.set(route);
        settle();
        listing = output_of(list);
    }

    const std::vector<fib::Route> stock = {
        learnt(pair("198.18.0.0/15"), {fib::Action::Kind::reject}),
        learnt(pair("198.18.1.0/24", "203.0.113.0/24"), gateway(ipv4, 1)),
        learnt(pair("198.51.100.0/24"), gateway(ipv6, 1)),
        learnt(pair("2001:db8:1::/48"), gateway(ipv6, 1)),
        learnt(pair("2001:db8:1::/48", "2001:db8:a::/48"), gateway(ipv6, 2)),
    };
    const char* const list = "(ip rule; ip route show table all) | grep babel | sed s/linkdown//";
    std::string listing;
};

}  // namespace

TEST_CASE_FIXTURE(Stocked, "a successor finds the routes without their corrections, and writes nothing") {
    const auto found = restart();
    REQUIRE(found.size() == stock.size());
    for (std::size_t i = 0; i < stock.size(); ++i) {
        CHECK(found[i].pair == stock[i].pair);
        CHECK(found[i].attributes.action == stock[i].attributes.action);
    }
    audit();
    CHECK(tables->counters().writes == 0);
    CHECK(tables->counters().repaired_rules == 0);
}

TEST_CASE_FIXTURE(Stocked, "routes and rules that were deleted or altered come back, and are counted") {
    ip("route del 2001:db8:1::/48 from ::/1\n"
       "route del throw 198.18.1.0/24\n"
       "route replace 2001:db8:1::/48 via fe80::7 dev out proto 42 metric 2042\n"
       "route add 2001:db8:2::/48 via fe80::7 dev out proto 42\n"
       "rule del pref 32765");
    settle();
    CHECK(output_of(list) == listing);
    CHECK(tables->counters().repaired_routes == 3);
    CHECK(tables->counters().repaired_rules == 1);
}

TEST_CASE_FIXTURE(Stocked, "an audit finds the routes that the kernel dropped without an event") {
    ip("route add 203.0.113.0/24 via 192.0.2.1");
    settle();
    CHECK(look_up(fib, test::ip("203.0.113.1"), net::Address(ipv4)) == gateway(ipv4, 1));
    ip("address del 192.0.2.254/24 dev out");
    audit();
    CHECK(look_up(fib, test::ip("203.0.113.1"), net::Address(ipv4)).kind == fib::Action::Kind::none);
    CHECK(output_of(list) == listing);
    CHECK(tables->counters().repaired_routes == 2);
}

TEST_CASE_FIXTURE(Machine,
                  "a route that the kernel refuses is reported, and others of its batch are installed") {
    fib::Route bad = learnt(pair("198.18.1.0/24", "203.0.113.0/24"), gateway(ipv4, 1));
    bad.attributes.preferred_source = test::ip("198.51.100.1");
    fib.set(bad);
    fib.set(learnt(pair("198.18.0.0/15"), gateway(ipv4, 2)));
    settle();
    REQUIRE(refusals.size() == 1);
    CHECK(refusals[0].pair == bad.pair);
    CHECK(kernel_lookup(test::ip("198.18.1.1"), test::ip("203.0.113.1")) == gateway(ipv4, 2));
}

TEST_CASE_FIXTURE(Machine, "events that wait to be read are known of, and the agent's own writes make none") {
    kernel::Links links;
    ip("address del 192.0.2.254/24 dev out");
    CHECK(links.is_behind());
    CHECK(tables->has_unread_events());
    links.process();
    CHECK_FALSE(links.is_behind());
    settle();
    fib.set(learnt(pair("2001:db8:1::/48"), gateway(ipv6, 1)));
    tables->install(prefix("2001:db8:1::/48"), fibs);
    CHECK(tables->flush().empty());
    CHECK_FALSE(tables->has_unread_events());
}

TEST_CASE_FIXTURE(Machine, "someone else's route with the same metric is never replaced") {
    ip("route add 198.18.0.0/15 via 192.0.2.9 metric 2042");
    fib.set(learnt(pair("198.18.0.0/15"), gateway(ipv4, 1)));
    tables->install(prefix("198.18.0.0/15"), fibs);
    tables->flush();
    settle();
    CHECK(kernel_lookup(test::ip("198.18.1.1"), test::ip("203.0.113.1")) == gateway(ipv4, 9));
    ip("route del 198.18.0.0/15 via 192.0.2.9");
    settle();
    CHECK(kernel_lookup(test::ip("198.18.1.1"), test::ip("203.0.113.1")) == gateway(ipv4, 1));
}

TEST_CASE_FIXTURE(Machine, "other people's routes are known again after the socket overflows") {
    const auto commands = [](const char* verb, int count) {
        std::string text;
        for (int i = 0; i < count; ++i)
            text += fmt::format("route {} blackhole 198.18.{}.{}\n", verb, i / 256, i % 256);
        return text;
    };
    const std::size_t before = fib.route_count(ipv4, fib::Origin::kernel);
    ip(commands("add", 50'000));
    settle();
    CHECK(fib.route_count(ipv4, fib::Origin::kernel) == before + 50'000);
    ip(commands("del", 49'000));
    settle();
    CHECK(fib.route_count(ipv4, fib::Origin::kernel) == before + 1'000);
    CHECK(tables->counters().overflows > 0);
}

TEST_CASE_FIXTURE(Machine, "past the limit on source tables, newcomers are refused and the others stay") {
    for (int i = 0; i <= 2048; ++i) {
        fib.set(learnt(
            pair(fmt::format("203.0.113.0/{}", 24 + i / 2048), fmt::format("198.18.{}.{}", i / 256, i % 256)),
            gateway(ipv4, 1)));
    }
    settle();
    REQUIRE(refusals.size() == 1);
    CHECK(refusals[0].pair == pair("203.0.113.0/25", "198.18.8.0/32"));
    CHECK(kernel_lookup(test::ip("203.0.113.1"), test::ip("198.18.7.255")) == gateway(ipv4, 1));
}

}  // namespace xbabel::test
