#include <doctest/doctest.h>

#include <random>

#include "bench.hpp"
#include "xbabel/babel/filter.hpp"

namespace xbabel::babel {
namespace {

// Few values, so that rules overlap often.
class RandomFilters {
public:
    FilterRule rule() {
        const net::Family family = any_family();
        FilterRule made{.dst = selector(family), .src = selector(family)};
        if (pick(4) == 0) made.neighbour = neighbour(pick(3));
        if (pick(4) == 0) made.router_id = pick(2) == 0 ? far_id : other_id;
        if (pick(3) == 0) made.interface = std::array{"eth0", "eth1", "eth*", "*1"}.at(pick(4));
        if (pick(8) == 0) made.protocol = 3 + pick(2);
        return made;
    }

    FilterSubject subject() {
        const net::Family family = any_family();
        FilterSubject made{{prefix(family), prefix(family)}, std::array{"", "eth0", "eth1"}.at(pick(3))};
        if (pick(4) != 0) made.neighbour = neighbour(pick(3));
        if (pick(4) != 0) made.router_id = far_id;
        if (pick(2) == 0) made.protocol = 3 + pick(2);
        return made;
    }

    unsigned pick(unsigned count) { return random_() % count; }

private:
    net::Family any_family() { return pick(2) == 0 ? net::Family::ipv4 : net::Family::ipv6; }
    net::Prefix prefix(net::Family family) {
        return {net::Address(family, std::array{static_cast<std::uint8_t>(pick(256))}), pick(6)};
    }
    PrefixSelector selector(net::Family family) {
        return {pick(5) == 0 ? std::nullopt : std::optional(prefix(family)),
                static_cast<std::uint8_t>(pick(3)), static_cast<std::uint8_t>(2 + pick(6))};
    }

    std::mt19937 random_{1};
};

TEST_CASE("the index of a chain finds the rule that a scan finds") {
    RandomFilters random;
    int matched = 0;
    for (int round = 0; round < 40; ++round) {
        std::vector<FilterRule> rules(random.pick(300));
        std::ranges::generate(rules, [&] { return random.rule(); });
        const FilterChain chain(rules);
        for (int i = 0; i < 100; ++i) {
            const FilterSubject subject = random.subject();
            const auto scanned =
                std::ranges::find_if(chain, [&](const FilterRule& rule) { return matches(rule, subject); });
            REQUIRE(chain.first_match(subject) == (scanned == chain.end() ? nullptr : &*scanned));
            matched += scanned == chain.end() ? 0 : 1;
        }
    }
    CHECK((matched > 1000 && matched < 3900));
}

TEST_CASE(
    "a route meets one rule of a chain that has a rule for each destination, source, neighbour or origin") {
    constexpr unsigned count = 2000;
    const auto numbered = [](unsigned n) { return test::prefix(fmt::format("2001:db8:{:x}::/48", n)); };
    const auto address = [](unsigned n) { return ip(fmt::format("fe80::{:x}", n)); };
    const auto id = [](unsigned n) {
        return RouterId{2, static_cast<std::uint8_t>(n >> 8), static_cast<std::uint8_t>(n)};
    };
    const std::vector<std::function<FilterRule(unsigned)>> kinds = {
        [&](unsigned n) { return FilterRule{.dst = {numbered(n)}}; },
        [&](unsigned n) { return FilterRule{.dst = {test::prefix("::/0")}, .src = {numbered(n)}}; },
        [&](unsigned n) { return FilterRule{.neighbour = address(n)}; },
        [&](unsigned n) { return FilterRule{.router_id = id(n)}; },
        [&](unsigned n) { return FilterRule{.interface = fmt::format("wg{}", n)}; }};
    for (const auto& rule_for : kinds) {
        std::vector<FilterRule> rules;
        for (unsigned n = 0; n < count; ++n) rules.push_back(rule_for(n));
        const FilterChain chain(rules);
        std::size_t tried = 0;
        for (unsigned n = 0; n < count; ++n) {
            const std::string name = fmt::format("wg{}", n);
            REQUIRE(chain.first_match({{numbered(n), numbered(n)}, name, address(n), id(n)}, &tried) ==
                    &chain.begin()[n]);
        }
        CHECK(tried == count);
    }
}

}  // namespace
}  // namespace xbabel::babel
