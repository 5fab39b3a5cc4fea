#include "surroundings.hpp"

namespace xbabel::test {
namespace {

using Originated = std::map<net::PrefixPair, int>;

TEST_CASE_FIXTURE(Surroundings,
                  "routes are originated before the first step, and only from imported tables") {
    config.announce = {{numbered(1), 5}};
    config.babel.filters.redistribute = {{.metric = 9}};
    add_foreign(numbered(2));
    add_foreign(numbered(3), 7);
    rib.load();
    CHECK(protocol.metrics == Originated{{numbered(1), 5}, {numbered(2), 9}});
}

TEST_CASE_FIXTURE(Surroundings,
                  "of two reasons to originate a pair, the lower metric counts while it lasts") {
    config.announce = {{numbered(1), 50}};
    config.babel.filters.redistribute = {{.metric = 9}};
    const kernel::RouteKey key = add_foreign(numbered(1));
    start();
    CHECK(protocol.metrics == Originated{{numbered(1), 9}});
    remove_foreign(key);
    settle();
    CHECK(protocol.metrics == Originated{{numbered(1), 50}});
    config.announce.clear();
    rib.reconfigure();
    settle();
    CHECK(protocol.metrics.empty());
}

TEST_CASE_FIXTURE(Surroundings, "every redistributed route leaves and returns with its link's carrier") {
    config.babel.filters.redistribute = {{.metric = 1}};
    // Two full pages, so that the last page ends exactly where the store does.
    for (unsigned n = 0; n < 512; ++n) add_foreign(numbered(n));
    start();
    CHECK(protocol.metrics.size() == 512);
    set_carrier(false);
    CHECK(protocol.metrics.empty());
    set_carrier(true);
    CHECK(protocol.metrics.size() == 512);
}

TEST_CASE_FIXTURE(Surroundings, "an address is originated once it is no longer tentative") {
    config.babel.filters.redistribute = {{.local = true}};
    links[eth0].addresses = {{ip("2001:db8::1"), 64, true}};
    start();
    CHECK(protocol.metrics.empty());
    links[eth0].addresses[0].tentative = false;
    set_carrier(true);
    CHECK(protocol.metrics == Originated{{pair("2001:db8::1/128"), 0}});
}

TEST_CASE_FIXTURE(Surroundings, "the preview lists what a started RIB originates, static routes included") {
    config.announce = {{numbered(9), 5}, {numbered(1), 50}};
    config.static_routes = {{numbered(2), ip("2001:db8:1:1::1")}, {numbered(3), ip("2001:db8:ffff::1")}};
    config.babel.filters.redistribute = {{.family = net::Family::ipv4}, {.metric = 9}};
    add_foreign(numbered(1));
    std::vector<std::string> listed;
    Originated previewed;
    const rib::Preview preview = rib::preview(config, links, tables.store);
    for (const rib::Origination& each : preview.originations) {
        listed.push_back(fmt::format("{} {} {}", each.pair, each.list == rib::Origination::List::redistribute,
                                     each.index));
        previewed[each.pair] = each.route.metric;
    }
    CHECK(listed == std::vector<std::string>{"2001:db8:1:9::/64 false 0", "2001:db8:1:1::/64 true 1",
                                             "2001:db8:1:2::/64 true 1"});
    start();
    CHECK(protocol.metrics == previewed);
}

}  // namespace
}  // namespace xbabel::test
