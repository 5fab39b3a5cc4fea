#include "routes.hpp"
#include "support/oracle.hpp"

namespace xbabel::test {
namespace {

using fib::Action;
using fib::Fib;
using fib::Origin;

// A consumer that knows only what take_changes() told it, and never backtracks.
class Mirror {
public:
    void follow(Fib& fib) {
        for (const net::Prefix& dst : fib.take_changes()) {
            const auto destination = fib.destination(dst);
            destinations_.erase(dst);
            for (const auto& entry : destination.sources) destinations_[dst][entry.src] = entry.action;
        }
    }

    Action lookup(const net::Address& dst, const net::Address& src) const {
        const auto match = destinations_.longest_match(net::Prefix::host(dst));
        return match ? match->value.longest_match(net::Prefix::host(src)).value().value : Action();
    }

private:
    net::PrefixMap<net::PrefixMap<Action>> destinations_;
};

}  // namespace

TEST_CASE("the FIB and its changes agree with a brute-force scan on random nested tables") {
    for (std::uint32_t seed = 0; seed < 8; ++seed) {
        CAPTURE(seed);
        RandomTable table(seed % 2 == 0 ? net::Family::ipv6 : net::Family::ipv4, seed,
                          {hop(1), hop(2), hop(3), hop(4), {Action::Kind::reject}});
        Fib fib;
        Mirror mirror;
        int specific = 0;
        for (int step = 0; step < 400; ++step) {
            table.change(fib, 10 + 10 * seed);
            if (step % 3 == 0) continue;
            mirror.follow(fib);
            for (int probe = 0; probe < 12; ++probe) {
                const auto dst = table.probe();
                const auto src = table.probe();
                const Action expected = table.scan(dst, src);
                REQUIRE(look_up(fib, dst, src) == expected);
                REQUIRE(mirror.lookup(dst, src) == expected);
                if (expected != table.scan(dst, net::Address(dst.family()))) ++specific;
            }
        }
        CHECK(specific > 100);
    }
}

TEST_CASE("a source that misses the longest destination falls back to a shorter one") {
    const Fib fib =
        fib_of({route("::/0", "::/0", hop(1)), route("2001:db8:1::/48", "2001:db8:a::/48", hop(2))});
    CHECK(look_up(fib, ip("2001:db8:1::1"), ip("2001:db8:b::1")) == hop(1));
    CHECK(fib.destination(prefix("2001:db8:1::/48")).sources ==
          std::vector<fib::SourceAction>{{prefix("::/0"), hop(1), 48}, {prefix("2001:db8:a::/48"), hop(2)}});
}

TEST_CASE("a longer destination beats a longer source") {
    const Fib fib =
        fib_of({route("2001:db8:0:1::/64", "::/0", hop(1)), route("::/0", "2001:db8:0:2::/64", hop(2))});
    const auto routes = fib.explain(ip("2001:db8:0:1::1"), ip("2001:db8:0:2::1"));
    REQUIRE(routes.size() == 2);
    CHECK(routes[0].attributes.action == hop(1));
    CHECK(routes[1].attributes.action == hop(2));
}

TEST_CASE("a source-specific default affects only destinations that inherit it") {
    Fib fib = fib_of({route("2001:db8:1::/48", "::/0", hop(1)),
                      route("2001:db8:1:1::/64", "2001:db8:a::/48", hop(2)),
                      route("2001:db8:2::/48", "2001:db8:a::/48", hop(2))});
    fib.set(route("::/0", "2001:db8:b::/48", hop(3)));
    CHECK(fib.take_changes() == std::vector{prefix("::/0"), prefix("2001:db8:2::/48")});
    CHECK(fib.destination(prefix("2001:db8:1::/48")).sources.size() == 1);
    fib.set(route("::/0", "2001:db8:b::/48", hop(3)));
    CHECK_FALSE(fib.has_changes());
}

TEST_CASE("within a pair the lower metric wins, and the kernel's route on a tie") {
    Fib fib = fib_of({route("::/0", "::/0", hop(1)), route("::/0", "::/0", hop(2), Origin::kernel, 101)});
    CHECK(look_up(fib, ip("2001:db8::1"), {}) == hop(1));
    fib.set(route("::/0", "::/0", hop(2), Origin::kernel, 100));
    CHECK(look_up(fib, ip("2001:db8::1"), {}) == hop(2));
    CHECK(fib.route_count(net::Family::ipv6, Origin::kernel) == 1);
}

TEST_CASE("a local network hides longer routes until it leaves") {
    const auto inner = prefix("2001:db8:1:1::/64");
    Fib fib = fib_of({route("2001:db8:1:1::/64", "::/0", hop(1))});
    fib.set(route("2001:db8:1::/48", "::/0", {Action::Kind::local}, Origin::local));
    CHECK(fib.take_changes().size() == 2);
    CHECK(fib.destination(inner).sources.at(0).action.kind == Action::Kind::local);
    CHECK(look_up(fib, ip("2001:db8:1:1::1"), {}).kind == Action::Kind::local);

    fib.erase(pair("2001:db8:1::/48"), Origin::local);
    CHECK(fib.take_changes().size() == 2);
    CHECK(fib.destination(inner).sources.at(0).action == hop(1));
    CHECK(fib.destinations_after(std::nullopt, 10) == std::vector{inner});
}

TEST_CASE("past a limit, the sources that a destination would inherit are left to the kernel") {
    fib::Fib fib;
    const auto add = [&](const net::PrefixPair& key) { fib.set({key, {.action = fib::Action::on_link(2)}}); };
    const auto nth_default = [](std::size_t n) {
        return pair("::/0", fmt::format("2001:db8:a:{:x}::/64", n));
    };
    const net::Prefix heir = prefix("2001:db8:d::/48");
    add({heir, prefix("2001:db8:b::/48")});
    for (std::size_t n = 0; n < fib::Fib::max_inherited; ++n) add(nth_default(n));
    fib.take_changes();
    CHECK(fib.destination(heir).sources.size() == fib::Fib::max_inherited + 2);

    add(nth_default(fib::Fib::max_inherited));
    CHECK(std::ranges::count(fib.take_changes(), heir) == 1);
    CHECK(fib.destination(heir).sources ==
          std::vector<fib::SourceAction>{{prefix("::/0"), {fib::Action::Kind::kernel}},
                                         {prefix("2001:db8:b::/48"), fib::Action::on_link(2)}});
    CHECK(fib.destination(prefix("::/0")).sources.size() == fib::Fib::max_inherited + 2);
}

TEST_CASE("a multicast RPF look-up ignores dst/src routes") {
    const Fib fib =
        fib_of({route("2001:db8::/32", "::/0", hop(1)), route("2001:db8:1::/48", "::/1", hop(2))});
    CHECK(look_up(fib, ip("2001:db8:1::1"), {}) == hop(2));
    const auto routes = fib.explain_multicast_rpf(ip("2001:db8:1::1"));
    REQUIRE(routes.size() == 1);
    CHECK(routes[0].attributes.action == hop(1));
}

}  // namespace xbabel::test
