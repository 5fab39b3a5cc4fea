#include "xbabel/fib/static_routes.hpp"

#include "routes.hpp"

namespace xbabel::test {
namespace {

using RouteState = fib::StaticRoutes::State;
using Actions = std::map<net::PrefixPair, fib::Action>;

struct Statics {
    fib::Fib fib;
    fib::StaticRoutes statics;

    Actions settle() {
        do {
            statics.resolve(fib, fib);
            for (const net::Prefix& dst : fib.take_changes()) statics.notice(dst);
        } while (statics.is_stale());
        Actions actions;
        for (const auto& [key, attributes] : statics.expanded()) actions[key] = attributes.action;
        return actions;
    }
};

fib::StaticRoute recursive(std::string_view dst, std::string_view src, std::string_view via) {
    return {pair(dst, src), ip(via), 0, 100};
}

}  // namespace

TEST_CASE_FIXTURE(Statics, "a recursive next hop is expanded by source as in the draft's example") {
    fib = fib_of({route("::/0", "::/0", hop(1)), route("2001:db8:abcd::/48", "::/0", hop(2)),
                  route("2001:db8:abcd::/48", "2001:db8:3456:3::/64", hop(3)),
                  route("2001:db8:abcd::1/128", "2001:db8:3456:4::/64", hop(4))});
    statics.configure({recursive("2001:db8:1234::/48", "2001:db8:3456::/48", "2001:db8:abcd::1")});
    CHECK(settle() == Actions{{pair("2001:db8:1234::/48", "2001:db8:3456::/48"), hop(2)},
                              {pair("2001:db8:1234::/48", "2001:db8:3456:3::/64"), hop(3)},
                              {pair("2001:db8:1234::/48", "2001:db8:3456:4::/64"), hop(4)}});
    CHECK(look_up(fib, ip("2001:db8:1234::1"), ip("2001:db8:3456:3::1")) == hop(3));

    SUBCASE("and resolved again when the routes to it change") {
        fib.erase(pair("2001:db8:abcd::/48"), fib::Origin::babel);
        fib.erase(pair("2001:db8:abcd::/48", "2001:db8:3456:3::/64"), fib::Origin::babel);
        CHECK(settle() == Actions{{pair("2001:db8:1234::/48", "2001:db8:3456::/48"), hop(1)},
                                  {pair("2001:db8:1234::/48", "2001:db8:3456:4::/64"), hop(4)}});
    }
    SUBCASE("but yields to a static route with a longer source") {
        auto routes = statics.routes();
        routes.push_back({pair("2001:db8:1234::/48", "2001:db8:3456::/56"), ip("fe80::9"), 1, 100});
        statics.configure(routes);
        settle();
        CHECK(look_up(fib, ip("2001:db8:1234::1"), ip("2001:db8:3456:3::1")) == hop(9));
    }
}

TEST_CASE_FIXTURE(Statics,
                  "a next hop on a connected network is the gateway, also through another static route") {
    fib = fib_of({route("192.0.2.0/24", "::/0", fib::Action::on_link(7), fib::Origin::kernel)});
    statics.configure(
        {recursive("198.18.0.0/15", "::/0", "203.0.113.1"), recursive("0.0.0.0/0", "::/0", "192.0.2.1")});
    const auto gateway = fib::Action::via(7, ip("192.0.2.1"));
    CHECK(settle() == Actions{{pair("0.0.0.0/0"), gateway}, {pair("198.18.0.0/15"), gateway}});
    CHECK(statics.states() == std::vector{RouteState::active, RouteState::active});
}

TEST_CASE_FIXTURE(Statics, "static routes that resolve through themselves or each other are refused") {
    fib = fib_of({route("::/0", "::/0", hop(1))});
    statics.configure({recursive("2001:db8:1::/48", "::/0", "2001:db8:2::1"),
                       recursive("2001:db8:2::/48", "::/0", "2001:db8:1::1"),
                       recursive("2001:db8:3::/48", "::/0", "2001:db8:3::1"),
                       recursive("2001:db8:4::/48", "::/0", "2001:db8:1::1")});
    CHECK(settle() == Actions{{pair("2001:db8:4::/48"), hop(1)}});
    CHECK(statics.states() ==
          std::vector{RouteState::loop, RouteState::loop, RouteState::loop, RouteState::active});
}

TEST_CASE_FIXTURE(Statics, "a static route is inactive for the sources that cannot reach its next hop") {
    const fib::Action reject{fib::Action::Kind::reject};
    fib = fib_of({route("::/0", "::/0", hop(1)), route("2001:db8:2::/48", "::/0", reject)});
    statics.configure({recursive("2001:db8:1::/48", "::/0", "2001:db8:2::1")});
    CHECK(settle().empty());
    CHECK(statics.states() == std::vector{RouteState::unresolved});

    fib.erase(pair("2001:db8:2::/48"), fib::Origin::babel);
    fib.set(route("2001:db8:2::/48", "2001:db8:a::/48", reject));
    CHECK(settle() ==
          Actions{{pair("2001:db8:1::/48"), hop(1)}, {pair("2001:db8:1::/48", "2001:db8:a::/48"), reject}});
}

}  // namespace xbabel::test
