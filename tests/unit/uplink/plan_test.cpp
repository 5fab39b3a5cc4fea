#include "site.hpp"

namespace xbabel::test {

using enum net::Family;

TEST_CASE_FIXTURE(Site, "each source and each own address leaves by its uplink, and the rest by the first") {
    decide();
    CHECK(exit_for(host_a) == "wan-a");
    CHECK(exit_for(host_b) == "wan-b");
    CHECK(exit_for("2001:db8:ff:2::2") == "wan-b");
    CHECK(exit_for("198.19.2.2") == "wan-b");
    for (const char* other : {"::", "fd00::1", "0.0.0.0", masqueraded}) CHECK(exit_for(other) == "wan-a");
    CHECK(announced() == "2001:db8:a::/48=0 2001:db8:b::/48=0");

    std::swap(settings[0], settings[1]);
    decide();
    CHECK(exit_for(masqueraded) == "wan-b");
    settings[0].is_default = false;
    decide();
    CHECK(exit_for(masqueraded) == "wan-a");
}

TEST_CASE_FIXTURE(Site, "a failed uplink keeps only the routes of its probes") {
    settings[0].sources.push_back(prefix("192.0.2.0/24"));
    dead_links = {wan_a};
    run(10s);
    CHECK(announced() == "2001:db8:b::/48=0");
    CHECK(exit_for(host_a) == "reject");
    CHECK(exit_for("192.0.2.2") == "wan-b");
    CHECK(exit_for("2001:db8:a:1::1") == "wan-a");
    CHECK(exit_for("198.19.1.2") == "wan-a");
    CHECK(plan.penalties.at({wan_a, ipv6}) == uplink::withdrawn_penalty);
}

TEST_CASE_FIXTURE(Site, "a failed uplink's source takes another route that is meant for it") {
    dead_links = {wan_a};
    SUBCASE("another uplink's") {
        settings[1].sources.push_back(prefix("2001:db8:a::/48"));
        decide();
        CHECK(exit_for(host_a) == "wan-a");
        run(10s);
        CHECK(exit_for(host_a) == "wan-b");
    }
    SUBCASE("another uplink's wider one") {
        settings[1].sources = {prefix("2001:db8::/40")};
        run(10s);
        CHECK(exit_for(host_a) == "wan-b");
    }
    SUBCASE("another router's, although the DHCP client has left one of a lower metric") {
        add_default(pair("::/0", "2001:db8:a::/48"), wan_a, 512);
        add_default(pair("::/0", "2001:db8:a::/48"), lan, 2042, fib::Origin::babel);
        run(10s);
        CHECK(exit_for(host_a) == "lan");
    }
}

TEST_CASE_FIXTURE(Site, "if all fail the preferred one stays, without a moment on the other") {
    run(1s);
    dead_links = {wan_a, wan_b};
    for (int i = 0; i < 100; ++i) {
        run(100ms);
        CHECK(exit_for(masqueraded) == "wan-a");
    }
    CHECK(announced() == "2001:db8:a::/48=30000");
    dead_links = {};
    for (int i = 0; i < 100; ++i) {
        run(100ms);
        CHECK(exit_for(masqueraded) == "wan-a");
    }
    CHECK(announced() == "2001:db8:a::/48=0 2001:db8:b::/48=0");
}

TEST_CASE_FIXTURE(Site, "an uplink that answers again is a better last resort than one that does not") {
    dead_links = {wan_a, wan_b};
    run(10s);
    dead_links = {wan_a};
    run(3s);
    CHECK(line(1).state == uplink::State::recovering);
    CHECK(exit_for(masqueraded) == "wan-b");
    CHECK(announced() == "2001:db8:b::/48=20000");
}

TEST_CASE_FIXTURE(Site, "a router's only uplink is withdrawn only while another router's works") {
    settings.pop_back();
    settings[0].sources.push_back(prefix("0.0.0.0/0"));
    std::erase_if(survey.defaults,
                  [](const auto& route) { return route.attributes.action.ifindex == wan_b; });
    decide();
    CHECK(exit_for(masqueraded).empty());
    CHECK(announced() == "0.0.0.0/0=0 2001:db8:a::/48=0");

    dead_links = {wan_a};
    run(10s);
    CHECK(announced() == "0.0.0.0/0=30000 2001:db8:a::/48=30000");
    CHECK(plan.announced.at(pair("0.0.0.0/0")).is_backup);

    survey.works_elsewhere = {{ipv6, true}, {ipv4, true}};
    add_default(pair("0.0.0.0/0"), lan, 2042, fib::Origin::babel);
    decide();
    CHECK(announced().empty());
    CHECK(exit_for(masqueraded) == "lan");

    survey.works_elsewhere = {};
    decide();
    CHECK(announced().empty());
    survey.works_elsewhere = {{ipv6, false}};
    decide();
    CHECK(announced() == "2001:db8:a::/48=30000");
}

TEST_CASE_FIXTURE(Site, "someone else's default is outranked only if the kernel prefers an uplink's") {
    add_link(9, "vpn", {});
    add_default(pair("0.0.0.0/0"), 9, 150);
    decide();
    CHECK(exit_for(masqueraded) == "wan-a");
    add_default(pair("0.0.0.0/0"), 9, 50);
    decide();
    CHECK(exit_for(masqueraded).empty());
    CHECK(!line(0, ipv4).is_default);
}

TEST_CASE_FIXTURE(Site, "the router's own packets get an address of the sources where the link has none") {
    links[wan_a].addresses = {{ip("fe80::1")}};
    decide();
    CHECK(plan.routes.at(pair("::/0", "::/1")).preferred_source == ip("2001:db8:a:1::1"));
}

TEST_CASE_FIXTURE(Site, "a client's default for packets without a source is outranked too") {
    add_default(pair("::/0", "::/128"), wan_b, 512);
    decide();
    CHECK(plan.routes.at(pair("::/0", "::/128")).action.ifindex == wan_a);
}

TEST_CASE_FIXTURE(Site, "a route that the kernel refuses is not announced") {
    survey.refused = {{pair("::/0", "2001:db8:a::/48"), true}};
    decide();
    CHECK(announced() == "2001:db8:b::/48=0");
    CHECK(uplinks.explain(line(0)) == "the kernel refused one of its routes");
}

TEST_CASE_FIXTURE(Site, "a family that an uplink never had is not shown as down") {
    settings = {{.interface = "wan-a"}, {.interface = "ppp0"}};
    std::erase_if(survey.defaults, [](const auto& route) { return route.pair.family() == ipv6; });
    decide();
    CHECK(!uplinks.is_shown(line(0, ipv6)));
    CHECK(uplinks.is_shown(line(1, ipv6)));
    CHECK(uplinks.explain(line(1)) == "there is no such interface");
}

}  // namespace xbabel::test
