#include "xbabel/kernel/route_plan.hpp"

#include "surroundings.hpp"

namespace xbabel::test {
namespace {

struct KernelPlanner {
    void add(const net::PrefixPair& key, fib::Action action = fib::Action::on_link(2)) {
        fib.set({key, {fib::Origin::babel, 2042, std::move(action)}});
    }

    // Each route as "PAIR TABLE", and what marks it out.
    std::vector<std::string> routes_for(const char* dst) {
        plan = {};
        kernel::plan_destination(fib, kernel::main_table, prefix(dst), {}, {}, sources, plan);
        std::vector<std::string> lines;
        for (const auto& [key, attributes] : plan.routes) {
            lines.push_back(fmt::format("{} {}{}{}", key.pair, key.table,
                                        key.metric == kernel::derived_metric ? " derived" : "",
                                        kernel::is_throw(attributes) ? " throw" : ""));
        }
        return lines;
    }

    using Lines = std::vector<std::string>;
    fib::Fib fib;
    kernel::SourceTables sources;
    kernel::RoutePlan plan;
};

}  // namespace

TEST_CASE_FIXTURE(KernelPlanner,
                  "an IPv6 destination gets an anchor without a plain route, and copies with one") {
    add(pair("2001:db8::/48", "2001:db8:a::/48"));
    CHECK(routes_for("2001:db8::/48") ==
          Lines{"2001:db8::/48 from 2001:db8:a::/48 254", "2001:db8::/48 254 derived throw"});
    add(pair("2001:db8::/48"));
    CHECK(routes_for("2001:db8::/48") ==
          Lines{"2001:db8::/48 from ::/1 254 derived", "2001:db8::/48 from 8000::/1 254 derived",
                "2001:db8::/48 from 2001:db8:a::/48 254", "2001:db8::/48 254"});
}

TEST_CASE_FIXTURE(KernelPlanner,
                  "IPv4 sources get tables, which answer for all where a shorter route rejects") {
    add(pair("198.18.1.0/24", "192.0.2.0/24"));
    add(pair("0.0.0.0/0", "203.0.113.0/24"));
    CHECK(routes_for("198.18.1.0/24") == Lines{"198.18.1.0/24 42240000"});
    add(pair("198.18.0.0/15"), {fib::Action::Kind::reject});
    CHECK(routes_for("198.18.1.0/24") ==
          Lines{"198.18.1.0/24 42240001 derived", "198.18.1.0/24 42240000", "198.18.1.0/24 254 throw"});
}

TEST_CASE_FIXTURE(KernelPlanner, "what the kernel cannot hold is refused with its cause") {
    int expected = EMSGSIZE;
    net::PrefixPair key = pair("198.18.1.0/24", "192.0.2.0/24");
    SUBCASE("too many hops, in a source table") {}
    SUBCASE("too many hops") { key = pair("198.18.1.0/24"); }
    SUBCASE("no policy rules") {
        sources.is_supported = false;
        expected = EOPNOTSUPP;
    }
    fib.set({key,
             {.origin = fib::Origin::configured,
              .action = {fib::Action::Kind::kernel},
              .encoding = std::string(5000, '\0')}});
    CHECK(routes_for("198.18.1.0/24").empty());
    REQUIRE(plan.impossible.size() == 1);
    CHECK(plan.impossible[0].first == key);
    CHECK(plan.impossible[0].second.error == expected);
}

}  // namespace xbabel::test
