// Large and awkward rulesets. The judge's budget counts work, not time, so these pass on any machine. They
// print the processor time that they took, the kernel's included.
#include <doctest/doctest.h>
#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <ctime>
#include <thread>

#include "rulesets.hpp"

namespace xbabel::test {
namespace {

std::vector<firewall::NamedInterface> many_interfaces(std::uint32_t count = 250) {
    std::vector<firewall::NamedInterface> interfaces;
    for (std::uint32_t index = 1; index <= count; ++index)
        interfaces.push_back({index, fmt::format("veth{}", index)});
    return interfaces;
}

template <typename Line>
std::string repeated(int count, Line line) {
    std::string text;
    for (int number = 0; number < count; ++number) text += line(number) + "\n";
    return text;
}

std::string host(int number) {
    return fmt::format("198.{}.{}.{}", 18 + number / 65536, number / 256 % 256, number % 256);
}

void load_forward(const std::string& rules, const std::string& declarations = "") {
    enter_new_namespace();
    feed("nft -f -", "table inet filter {\n" + declarations +
                         "chain forward {\ntype filter hook forward priority 0\n" + rules + "}\n}");
}

template <typename Work>
auto timed(const std::string& what, Work work) {
    const std::clock_t start = std::clock();
    auto result = work();
    fmt::print("{} in {} ms\n", what, (std::clock() - start) * 1000 / CLOCKS_PER_SEC);
    return result;
}

firewall::Judgement judge_timed(const std::string& shape, const firewall::Ruleset& ruleset) {
    return timed(shape + ": judged", [&] { return firewall::judge(ruleset, many_interfaces()); });
}

firewall::Judgement judge_timed(const std::string& shape) {
    return judge_timed(shape, timed(shape + ": read", firewall::read_ruleset));
}

// Each ruleset ends in this rule, so its blocker shows that the judge got there and lost no precision.
const std::string last_rule = "iifname \"veth7\" oifname \"veth9\" log\n";

void check_only_last_rule_blocks(const firewall::FamilyJudgement& judgement) {
    REQUIRE(judgement.blockers.size() == 1);
    CHECK(judgement.blockers[0].cause == "logs packets");
    CHECK(judgement.blockers[0].arriving == std::set<std::uint32_t>{7});
    CHECK(judgement.blockers[0].leaving == std::set<std::uint32_t>{9});
}

}  // namespace

TEST_CASE("20,000 rules in one chain are judged") {
    load_forward(repeated(20'000,
                          [](int number) {
                              return fmt::format(
                                  "iifname \"veth{}\" oifname != \"veth{}\" th dport {} counter drop",
                                  number % 250 + 1, number % 241 + 1, number);
                          }) +
                 last_rule);
    check_only_last_rule_blocks(judge_timed("one chain").ipv4);
}

TEST_CASE("20,000 rules in the shape of kube-proxy's are judged") {
    enter_new_namespace();
    constexpr int services = 5'000;
    const std::string chains =
        repeated(services, [](int n) { return fmt::format(":SVC-{0} -\n:SEP-{0} -", n); });
    const std::string rules = repeated(services, [](int n) {
        return fmt::format(
            "-A SERVICES -d {1} -p tcp -m comment --comment service --dport 80 -j SVC-{0}\n"
            "-A SVC-{0} -m statistic --mode random --probability 0.5 -j SEP-{0}\n"
            "-A SEP-{0} -s {1} -j MARK --or-mark 0x4000\n"
            "-A SEP-{0} -p tcp -j DNAT --to-destination 192.0.2.1:8080",
            n, host(n));
    });
    feed("iptables-nft-restore", "*nat\n:SERVICES -\n" + chains + "-A PREROUTING -j SERVICES\n" + rules +
                                     "COMMIT\n*filter\n-A FORWARD -i veth7 -o veth9 -j LOG\nCOMMIT");
    check_only_last_rule_blocks(judge_timed("kube-proxy").ipv4);
}

TEST_CASE("20,000 rules in chains that each jump many times to the next are judged") {
    constexpr int levels = 14;
    const std::string chains = repeated(levels, [](int level) {
        const std::string rules = repeated(20'000 / levels, [&](int number) {
            const std::string action = level + 1 < levels ? fmt::format("jump level{}", level + 1)
                                                          : fmt::format("meta mark set {}", number);
            return fmt::format("{}ifname != \"veth{}\" th dport {} {}", level % 2 == 0 ? 'i' : 'o',
                               (number + level) % 250 + 1, number, action);
        });
        return fmt::format("chain level{} {{\n{}}}", level, rules);
    });
    // The kernel's own check for loops follows every path, but only from a base chain. So the ruleset is read
    // without one, and the jump from the base chain is redirected afterwards.
    load_forward("jump empty\n" + last_rule, "chain empty {\n}\n" + chains);
    firewall::Ruleset ruleset = timed("nested jumps: read", firewall::read_ruleset);
    const auto index_of = [&](const std::string& name) {
        return static_cast<std::uint32_t>(
            std::ranges::find(ruleset.chains, "inet filter " + name, &firewall::Chain::name) -
            ruleset.chains.begin());
    };
    ruleset.chains[index_of("forward")].rules[0].steps = {
        firewall::step::Verdict{firewall::step::Verdict::Kind::jump, index_of("level0")}};
    check_only_last_rule_blocks(judge_timed("nested jumps", ruleset).ipv4);
}

TEST_CASE("20,000 rules in a chain for each interface are judged") {
    const std::string chains = repeated(250, [](int link) {
        return fmt::format("chain from{} {{\n{}}}", link, repeated(80, [&](int number) {
                               return fmt::format("ip daddr {} tcp dport {} meta mark set {} return",
                                                  host(number), number % 20 == 0 ? "{ 80, 443 }" : "22",
                                                  number);
                           }));
    });
    const std::string map =
        repeated(250, [](int link) { return fmt::format("\"veth{}\" : jump from{},", link + 1, link); });
    load_forward("iifname vmap {\n" + map + "}\n" + last_rule, chains);
    check_only_last_rule_blocks(judge_timed("a chain for each interface, 1,000 sets").ipv4);
}

TEST_CASE("a set beyond the limit holds back the packets that reach it") {
    const std::string elements = repeated(firewall::max_set_elements, [](int number) {
        return fmt::format("2001:db8::{:x}:{:x},", number >> 16, number & 0xffff);
    });
    load_forward("iifname \"veth7\" ip6 saddr @listed drop\n",
                 "set listed { type ipv6_addr; elements = {\n" + elements + "}\n}\n");
    CHECK(judge_timed("a set at the limit").ipv6.blockers.empty());

    feed("nft -f -", "add element inet filter listed { 2001:db8:1::1 }");
    const auto blockers = firewall::judge(firewall::read_ruleset(), many_interfaces()).ipv6.blockers;
    REQUIRE(blockers.size() == 1);
    CHECK(blockers[0].cause == "uses a set beyond the limit of 250000 elements");
    CHECK(blockers[0].arriving == std::set<std::uint32_t>{7});
}

TEST_CASE("the last blocker covers all that find no room") {
    load_forward(repeated(100, [](int link) { return fmt::format("iifname \"veth{}\" log", link + 1); }));
    const auto blockers = firewall::judge(firewall::read_ruleset(), many_interfaces()).ipv6.blockers;
    REQUIRE(blockers.size() == firewall::max_blockers);
    std::set<std::uint32_t> arriving;
    for (const firewall::Blocker& blocker : blockers)
        arriving.insert(blocker.arriving.begin(), blocker.arriving.end());
    CHECK(arriving.size() == 100);
    CHECK(*arriving.rbegin() == 100);
}

TEST_CASE("too many interfaces hold back all packets") {
    load_forward("tcp dport 1 drop\n");
    const firewall::Ruleset ruleset = firewall::read_ruleset();
    CHECK(firewall::judge(ruleset, many_interfaces(firewall::max_interfaces)).ipv4.blockers.empty());
    const auto blockers =
        firewall::judge(ruleset, many_interfaces(firewall::max_interfaces + 1)).ipv4.blockers;
    REQUIRE(blockers.size() == 1);
    CHECK(blockers[0].arriving.size() == firewall::max_interfaces + 1);
}

TEST_CASE("a ruleset is never read half before a commit and half after it") {
    const auto version = [](int number) {
        return fmt::format(
            "flush ruleset\ntable inet t{0} {{\nchain c {{\ntype filter hook forward priority "
            "0\n{1}log\n}}\n}}",
            number, repeated(20, [](int port) { return fmt::format("tcp dport {{ 99, {} }} drop", port); }));
    };
    enter_new_namespace();
    feed("nft -f -", version(0));
    std::atomic<bool> done = false;
    const std::jthread writer([&] {
        for (int number = 1; number <= 20; ++number) {
            FILE* pipe = popen("nft -f -", "w");
            std::fputs((version(number) + "\n").c_str(), pipe);
            pclose(pipe);
        }
        done = true;
    });
    std::set<std::string> seen;
    for (bool last = false; !last;) {
        last = done;
        try {
            const firewall::Ruleset ruleset = firewall::read_ruleset();
            REQUIRE(ruleset.chains.size() == 1);
            CHECK(ruleset.chains[0].rules.size() == 21);
            CHECK(std::ranges::count(ruleset.sets, 2, [](const auto& set) { return set.elements.size(); }) ==
                  20);
            seen.insert(ruleset.chains[0].name);
        } catch (const std::system_error& error) {
            CHECK(error.code().value() == EINTR);
        }
    }
    CHECK(seen.contains("inet t20 c"));
}

}  // namespace xbabel::test
