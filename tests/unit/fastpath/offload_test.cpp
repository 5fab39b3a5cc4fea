// From the judgement of a ruleset to what each link may do, and to the status's words.
#include "plan/offload.hpp"

#include <doctest/doctest.h>

namespace xbabel::fastpath {
namespace {

using dataplane::Offload;
using net::Family;

JudgedRules stateful_rules() {
    JudgedRules rules{.links = {{{1, "lan0"}, true}, {{2, "wan\n"}, true}, {{3, "unlisted"}, false}}};
    rules.judgement.ipv4 = rules.judgement.ipv6 = {.affects_plain_packets = true, .uses_conntrack = true};
    return rules;
}

firewall::Blocker rate_limit(std::set<std::uint32_t> arriving, std::set<std::uint32_t> leaving) {
    return {.arriving = std::move(arriving),
            .leaving = std::move(leaving),
            .rule = "rule 1",
            .cause = "has a rate limit"};
}

TEST_CASE("a link is offloaded while any listed link can be reached from it") {
    JudgedRules rules = stateful_rules();
    CHECK(rules.offloads(Family::ipv4)[1] == Offload::by_permit);
    CHECK(rules.offloads(Family::ipv4)[3] == Offload::none);
    CHECK(rules.offloads(Family::ipv4)[4] == Offload::none);

    rules.judgement.ipv4.blockers = {rate_limit({1}, {1, 2})};
    CHECK(rules.offloads(Family::ipv4)[1] == Offload::none);
    CHECK(rules.offloads(Family::ipv4)[2] == Offload::by_permit);
    CHECK(rules.offloads(Family::ipv6)[1] == Offload::by_permit);
    SUBCASE("for one protocol") { rules.judgement.ipv4.blockers[0].udp = false; }
    SUBCASE("for some marks") { rules.judgement.ipv4.blockers[0].connection_mark = {0xff, 0}; }
    SUBCASE("by the operator's mark") { rules.required_mark = 256; }
    CHECK(rules.offloads(Family::ipv4)[1] == Offload::by_permit);
}

TEST_CASE("plain packets that no rule affects need no permit, unless a mark is required") {
    JudgedRules rules = stateful_rules();
    rules.judgement.ipv6 = {};
    CHECK(rules.offloads(Family::ipv6)[1] == Offload::exempt);
    rules.required_mark = 1;
    CHECK(rules.offloads(Family::ipv6)[1] == Offload::by_permit);
}

TEST_CASE("each family's blockers have bits of their own in the approval") {
    JudgedRules rules = stateful_rules();
    rules.judgement.ipv4.blockers = {rate_limit({1}, {2})};
    rules.judgement.ipv6.blockers.assign(firewall::max_blockers, rate_limit({2}, {2, 3}));
    const dataplane::Approval approval = rules.approval();
    REQUIRE(approval.interfaces.size() == 2);
    CHECK(approval.interfaces.at(1).arriving == 1);
    CHECK(approval.interfaces.at(1).leaving == 0);
    CHECK(approval.interfaces.at(2).arriving == 0xffff0000);
    CHECK(approval.interfaces.at(2).leaving == 0xffff0001);
}

TEST_CASE("marks are watched in the family whose rules use them, and in both if one is required") {
    JudgedRules rules = stateful_rules();
    rules.judgement.ipv6.uses_connection_mark = true;
    CHECK_FALSE(rules.approval().ipv4_watches_marks);
    CHECK(rules.approval().ipv6_watches_marks);
    rules.required_mark = 1;
    CHECK(rules.approval().ipv4_watches_marks);
}

TEST_CASE("an obstacle says whom its rule holds back, once for both families") {
    JudgedRules rules = stateful_rules();
    rules.judgement.ipv4.blockers =
        rules.judgement.ipv6.blockers = {rate_limit({1, 2}, {1, 2}), rate_limit({1}, {3})};
    rules.judgement.ipv6.blockers.push_back(rate_limit({1}, {2}));
    rules.judgement.ipv6.blockers.back().udp = false;
    const auto obstacles = rules.obstacles();
    REQUIRE(obstacles.size() == 2);
    CHECK(obstacles[0].detail == "rule 1 has a rate limit, so the kernel keeps connections");
    CHECK(obstacles[1].detail.starts_with(
        "rule 1 has a rate limit, so the kernel keeps IPv6 TCP connections from lan0 to wan"));
    CHECK(obstacles[1].detail.find('\n') == std::string::npos);
}

}  // namespace
}  // namespace xbabel::fastpath
