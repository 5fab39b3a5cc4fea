// Other people's routes: those that share a key, and those behind nexthop objects.
#include <fstream>
#include <random>

#include "machine.hpp"

namespace xbabel::test {
namespace {

struct Neighbourly : Machine {
    fib::Action decision(const char* dst) const {
        return look_up(fib, test::ip(dst), net::Address(test::ip(dst).family()));
    }

    std::set<fib::Action> hops_to(const char* dst) const {
        std::set<fib::Action> hops;
        for (const kernel::TableRoute& route : tables->foreign().routes_to(prefix(dst))) {
            for (const fib::Action& hop : kernel::hops_of(route.attributes, route.key.pair.family()))
                hops.insert(hop);
        }
        return hops;
    }

    void change(const std::string& commands) {
        ip(commands);
        settle();
    }

    static fib::Action via4(int number) { return gateway(net::Family::ipv4, number); }
    static fib::Action via6(int number) { return gateway(net::Family::ipv6, number); }
};

}  // namespace

TEST_CASE_FIXTURE(Neighbourly, "an IPv6 multipath route is left to the kernel until one hop remains") {
    change("route add 2001:db8:1::/48 via fe80::1 dev out\nroute append 2001:db8:1::/48 via fe80::2 dev out");
    CHECK(decision("2001:db8:1::1").kind == fib::Action::Kind::kernel);
    CHECK(hops_to("2001:db8:1::/48") == std::set{via6(1), via6(2)});
    change("route del 2001:db8:1::/48 via fe80::1 dev out");
    CHECK(decision("2001:db8:1::1") == via6(2));
}

TEST_CASE_FIXTURE(Neighbourly, "IPv4 routes that share a key are all known, and the kernel's first wins") {
    std::mt19937 random(1);
    std::set<fib::Action> present;
    for (int step = 0; step < 60; ++step) {
        const int number = 1 + static_cast<int>(random() % 4);
        const char* verb = std::array{"append", "prepend", "replace"}.at(random() % 3);
        if (present.erase(via4(number)) != 0) {
            verb = "del";
        } else {
            if (verb == std::string_view("replace")) present.erase(decision("198.18.0.1"));
            present.insert(via4(number));
        }
        change(fmt::format("route {} 198.18.0.0/15 via 192.0.2.{}", verb, number));
        REQUIRE(hops_to("198.18.0.0/15") == present);
        if (!present.empty())
            REQUIRE(decision("198.18.0.1") == kernel_lookup(test::ip("198.18.0.1"), test::ip("203.0.113.1")));
    }
}

TEST_CASE_FIXTURE(Neighbourly, "of two routes that differ only in their TOS, one outlasts the other") {
    change("route add 198.18.0.0/15 tos 0x10 via 192.0.2.1\nroute add 198.18.0.0/15 tos 0x08 via 192.0.2.1");
    change("route del 198.18.0.0/15 tos 0x10");
    CHECK(decision("198.18.0.1").kind == fib::Action::Kind::kernel);
}

TEST_CASE_FIXTURE(Neighbourly, "of IPv6 routes that share a key, the highest preference wins") {
    change("route add 2001:db8:1::/48 dev in\nroute append 2001:db8:1::/48 via fe80::2 dev out pref high");
    CHECK(decision("2001:db8:1::1") == via6(2));
    CHECK(kernel_lookup(test::ip("2001:db8:1::1"), test::ip("2001:db8:b::1")) == via6(2));
}

TEST_CASE_FIXTURE(Neighbourly, "other sources keep a route that is known only by its nexthop object") {
    std::ofstream("/proc/sys/net/ipv4/nexthop_compat_mode") << 0;
    const auto others = [&] { return kernel_lookup(test::ip("2001:db8:1::1"), test::ip("2001:db8:b::1")); };
    fib.set({pair("2001:db8:1::/48", "2001:db8:a::/48"), {fib::Origin::babel, 2042, via6(9)}});
    change("nexthop add id 7 via fe80::1 dev out\nroute add 2001:db8:1::/48 nhid 7");
    CHECK(others() == via6(1));
    CHECK(decision("2001:db8:1::1").kind == fib::Action::Kind::kernel);

    change("nexthop replace id 7 via fe80::2 dev out");
    CHECK(others() == via6(2));
    change(
        "nexthop add id 8 via fe80::3 dev out\n"
        "nexthop add id 9 group 7/8,3\n"
        "route replace 2001:db8:1::/48 nhid 9\n"
        "route add 198.18.0.0/15 nhid 9");
    CHECK(hops_to("198.18.0.0/15") == std::set{via6(2), via6(3)});
    CHECK(output_of("ip -6 route show from ::/1").find("via fe80::3 dev out weight 3") != std::string::npos);
    change("nexthop del id 7");
    CHECK(others() == via6(3));
    change("nexthop del id 8");
    CHECK(others().kind == fib::Action::Kind::reject);
    CHECK(refusals.empty());
}

}  // namespace xbabel::test
