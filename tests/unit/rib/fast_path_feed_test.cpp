// The tables that policy rules lead to.
#include "surroundings.hpp"

namespace xbabel::test {
namespace {

TEST_CASE_FIXTURE(Surroundings, "the fast path starts only when it has every table that it wants") {
    fast_path.wanted = {7};
    for (unsigned n = 0; n < 1000; ++n) add_foreign(numbered(n), 7);
    add_foreign(numbered(1), 8);
    rib.load();
    while (fast_path.sizes_at_start.empty()) rib.step();
    CHECK(fast_path.complete == std::map<std::uint32_t, std::size_t>{{7, 1000}});
    CHECK_FALSE(tables.followed.contains(8));
    CHECK_FALSE(tables.installed.contains(7));
}

TEST_CASE_FIXTURE(Surroundings,
                  "a table that is wanted later is complete only after an audit, and goes with its rule") {
    start();
    fast_path.wanted = {7};
    settle();
    CHECK(tables.followed.contains(7));
    CHECK(fast_path.complete.empty());
    add_foreign(numbered(1), 7);
    tables.now = rib.next_deadline();
    settle();
    CHECK(fast_path.complete == std::map<std::uint32_t, std::size_t>{{7, 1}});

    fast_path.wanted.clear();
    settle();
    CHECK(fast_path.other_tables.empty());
    CHECK_FALSE(tables.followed.contains(7));
}

TEST_CASE_FIXTURE(Surroundings, "a wanted table that comes to be written keeps its foreign routes") {
    fast_path.wanted = {7};
    add_foreign(numbered(1), 7);
    start();
    rib.apply({numbered(2), babel::RouteChange::Kind::forward, eth0, ip("fe80::2"), 7});
    settle();
    CHECK(fast_path.other_tables[7] == std::set{numbered(1).dst(), numbered(2).dst()});
    CHECK(fast_path.complete[7] == 2);
}

}  // namespace
}  // namespace xbabel::test
