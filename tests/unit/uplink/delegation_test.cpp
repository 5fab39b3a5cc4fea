#include "site.hpp"

namespace xbabel::test {
namespace {

// Both uplinks follow their delegations, and a client has left a route for each prefix and each LAN subnet.
struct Delegated : Site {
    Delegated() {
        settings = {{.interface = "wan-a"}, {.interface = "wan-b"}};
        survey.leased = {prefix("2001:db8:a::/48"), prefix("2001:db8:a:1::/64"), prefix("2001:db8:b::/56")};
    }

    std::string sources() {
        decide();
        std::vector<net::Prefix> unassigned;
        for (const auto& each : uplinks.unassigned()) unassigned.push_back(each.prefix);
        return fmt::format("a:{} b:{} ?:{}", fmt::join(line(0).sources, ","), fmt::join(line(1).sources, ","),
                           fmt::join(unassigned, ","));
    }
};

}  // namespace

TEST_CASE_FIXTURE(Delegated,
                  "a prefix that two uplinks may have is given to neither, even while one is down") {
    CHECK(sources() == "a: b: ?:2001:db8:a::/48,2001:db8:b::/56");
    CHECK(uplinks.unassigned()[0].reason.starts_with("it may be from wan-a or wan-b; "));
    links.erase(wan_a);
    CHECK(sources() == "a: b: ?:2001:db8:a::/48,2001:db8:b::/56");
}

TEST_CASE_FIXTURE(Delegated, "a default from the prefix names its uplink, as odhcp6c's scripts leave it") {
    for (const char* src : {"2001:db8:a::/48", "::/128", "2001:db8:ff:1::/64", "2001:db8:ff:1::2/128"})
        add_default(pair("::/0", src), wan_a, 512);
    add_default(pair("::/0", "2001:db8:c::/60"), wan_b, 512);
    add_default(pair("::/0", "2001:db8:d::/48"), wan_b, 2042, fib::Origin::babel);
    CHECK(sources() == "a:2001:db8:a::/48 b:2001:db8:c::/60 ?:2001:db8:b::/56");
}

TEST_CASE_FIXTURE(Delegated, "an uplink's own subnet is a source if a LAN shares it") {
    survey.leased.clear();
    add_default(pair("::/0", "2001:db8:ff:1::/64"), wan_a, 512);
    links[lan].addresses.push_back({ip("2001:db8:ff:1::1")});
    CHECK(sources() == "a:2001:db8:ff:1::/64 b: ?:");
}

TEST_CASE_FIXTURE(Delegated, "a subnet that only a LAN's expiring address shows needs the ISP's block") {
    settings.back().follows_delegation = false;
    links[lan].addresses = {{.address = ip("2001:db8:a:1::1"), .prefix_length = 64, .expires = true},
                            {.address = ip("2001:db8:a:2::1"), .prefix_length = 64}};
    survey.leased = {prefix("2001:db8:a::/48")};
    CHECK(sources() == "a:2001:db8:a::/48 b: ?:");
    survey.leased.clear();
    CHECK(sources() == "a: b: ?:2001:db8:a:1::/64");
    settings[0].delegated_within = {prefix("2001:db8::/32")};
    CHECK(sources() == "a:2001:db8:a:1::/64 b: ?:");
}

TEST_CASE_FIXTURE(Delegated, "an address from the prefix on an uplink names it") {
    links[wan_b].addresses.push_back({ip("2001:db8:b:f::1")});
    CHECK(sources() == "a: b:2001:db8:b::/56 ?:2001:db8:a::/48");
}

TEST_CASE_FIXTURE(Delegated, "one ISP's block settles both uplinks") {
    settings[1].delegated_within = {prefix("2001:db8:b::/48")};
    CHECK(sources() == "a:2001:db8:a::/48 b:2001:db8:b::/56 ?:");
    settings[0].delegated_within = {prefix("2001:db8:c::/48")};
    CHECK(sources() == "a: b:2001:db8:b::/56 ?:2001:db8:a::/48");
    settings[0].delegated_within = {prefix("2001:db8::/32")};
    CHECK(sources() == "a:2001:db8:a::/48 b: ?:2001:db8:b::/56");
}

TEST_CASE_FIXTURE(Delegated,
                  "the only uplink that follows delegations gets what is not another's fixed source") {
    settings[1] = {.interface = "wan-b", .sources = {prefix("2001:db8:b::/48")}, .follows_delegation = false};
    CHECK(sources() == "a:2001:db8:a::/48 b:2001:db8:b::/48 ?:");

    SUBCASE("unless an interface that is no uplink has a default too") {
        add_link(9, "lte", {});
        add_default(pair("::/0"), 9, 3000);
        CHECK(sources() == "a: b:2001:db8:b::/48 ?:2001:db8:a::/48");
    }
    SUBCASE("also a single subnet, until it is deprecated") {
        survey.leased = {prefix("2001:db8:a:1::/64")};
        CHECK(sources() == "a:2001:db8:a:1::/64 b:2001:db8:b::/48 ?:");
        links[lan].addresses[0].deprecated = true;
        CHECK(sources() == "a: b:2001:db8:b::/48 ?:");
    }
    SUBCASE("but no unique local prefix") {
        survey.leased = {prefix("fd00:1::/56")};
        CHECK(sources() == "a: b:2001:db8:b::/48 ?:");
    }
    SUBCASE("up to a limit, which it reports") {
        for (int i = 0; i < 1000; ++i)
            survey.leased.insert(prefix(fmt::format("2001:db8:{}::/48", 1000 + i)));
        decide();
        CHECK(line(0).sources.size() < uplink::max_sources);
        REQUIRE(uplinks.unassigned().size() == 1);
        CHECK(uplinks.unassigned()[0].reason == "only the first 64 delegated prefixes are followed");
    }
}

}  // namespace xbabel::test
