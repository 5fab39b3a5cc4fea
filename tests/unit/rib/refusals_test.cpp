// Which of the kernel's refusals are reported, and which only show that the agent's view was stale.
#include "surroundings.hpp"

namespace xbabel::test {
namespace {

using namespace std::chrono_literals;

struct Refusing : Surroundings {
    // One step, in which the kernel refuses the route. Returns whether that was reported.
    bool is_reported(const net::PrefixPair& key) {
        protocol.refused.clear();
        protocol.reported.clear();
        tables.refusals = {{key, {ENETUNREACH}}};
        rib.step();
        CHECK(protocol.refused == std::vector{key});
        return !protocol.reported.empty();
    }

    // Lets a second pass, and returns whether refused routes were tried again.
    bool retries_in_a_second() {
        const int before = protocol.retries;
        tables.now += 1s;
        rib.tick();
        return protocol.retries > before;
    }
};

}  // namespace

TEST_CASE_FIXTURE(Refusing,
                  "a refusal is reported only when it comes again with the kernel's news all read") {
    start();
    SUBCASE("an address has gone, and its event waits") { links_are_behind = true; }
    SUBCASE("a route has gone, and its event waits") { tables.unread = true; }
    SUBCASE("the audit after an event is yet to come") { rib.links_changed({{{eth0}}}); }
    SUBCASE("it has begun") { tables.auditing.ipv6 = tables.audit_lasts = true; }
    CHECK_FALSE(is_reported(numbered(1)));

    links_are_behind = tables.unread = tables.audit_lasts = false;
    CHECK(retries_in_a_second());
    CHECK(is_reported(numbered(1)));
    CHECK_FALSE(retries_in_a_second());
}

TEST_CASE_FIXTURE(Refusing, "a view that is always stale hides a refusal for ten seconds only") {
    start();
    tables.unread = true;
    for (int second = 0; second < 10; ++second) {
        CHECK_FALSE(is_reported(numbered(1)));
        CHECK(retries_in_a_second());
    }
    CHECK(is_reported(numbered(1)));
    CHECK_FALSE(retries_in_a_second());

    tables.now += 5s;
    CHECK_FALSE(is_reported(numbered(2)));
}

TEST_CASE_FIXTURE(Refusing, "a static route that has yet to learn of its next hop's end is not reported") {
    const net::PrefixPair everything = pair("::/0");
    config.static_routes = {{everything, ip("2001:db8:a::1")}};
    const kernel::RouteKey network = add_foreign(pair("2001:db8:a::/64"));
    start();
    SUBCASE("the change is written in the same step") {}
    SUBCASE("it waits behind others") {
        for (unsigned n = 0; n < 2 * rib::destinations_a_step; ++n) add_foreign(numbered(n));
    }
    remove_foreign(network);
    CHECK_FALSE(is_reported(everything));
    settle();

    // That the route covers its own next hop is no excuse.
    add_foreign(network.pair);
    settle();
    CHECK(retries_in_a_second());
    CHECK(is_reported(everything));
}

}  // namespace xbabel::test
