#include "rulesets.hpp"

#include <doctest/doctest.h>
#include <fmt/format.h>
#include <sched.h>

#include <algorithm>
#include <cstdio>

namespace xbabel::test {
namespace {

std::string names_of(const std::set<std::uint32_t>& indexes) {
    if (indexes.size() == four_interfaces.size()) return "*";
    std::vector<std::string> names;
    for (const firewall::NamedInterface& interface : four_interfaces) {
        if (indexes.contains(interface.index)) names.push_back(interface.name);
    }
    return fmt::format("{}", fmt::join(names, ","));
}

}  // namespace

void enter_new_namespace() { REQUIRE_MESSAGE(unshare(CLONE_NEWNET) == 0, "a network namespace needs root"); }

void feed(const std::string& command, const std::string& input) {
    FILE* pipe = popen(command.c_str(), "w");
    std::fputs((input + "\n").c_str(), pipe);
    REQUIRE_MESSAGE(pclose(pipe) == 0, input.substr(0, 500));
}

firewall::Judgement judge_loaded() { return firewall::judge(firewall::read_ruleset(), four_interfaces); }

firewall::Judgement judge_nft(const std::string& script) {
    enter_new_namespace();
    feed("nft -f -", script);
    return judge_loaded();
}

firewall::Judgement judge_forward(const std::string& rules, const std::string& declarations) {
    return judge_nft("table inet filter {\n" + declarations +
                     "\nchain forward {\ntype filter hook forward priority 0\n" + rules + "\n}\n}");
}

firewall::FamilyJudgement judge_iptables(const std::string& table, const std::string& lines,
                                         net::Family family) {
    enter_new_namespace();
    feed(family == net::Family::ipv4 ? "iptables-nft-restore" : "ip6tables-nft-restore",
         "*" + table + "\n" + lines + "\nCOMMIT");
    return judge_loaded().of(family);
}

std::string held(const firewall::FamilyJudgement& judgement) {
    std::vector<std::string> parts;
    for (const firewall::Blocker& blocker : judgement.blockers) {
        std::string part = blocker.tcp == blocker.udp ? "" : blocker.tcp ? "tcp " : "udp ";
        part += names_of(blocker.arriving) + ">" + names_of(blocker.leaving);
        const auto [mask, value] = blocker.connection_mark;
        if (mask != 0) part += fmt::format(" mark {:#x}/{:#x}", value, mask);
        parts.push_back(part);
    }
    std::ranges::sort(parts);
    return fmt::format("{}", fmt::join(parts, "; "));
}

std::string held(const firewall::Judgement& judgement) {
    CHECK(held(judgement.ipv4) == held(judgement.ipv6));
    return held(judgement.ipv4);
}

bool holds(const firewall::FamilyJudgement& judgement, std::uint32_t arriving, std::uint32_t leaving,
           std::uint32_t mark) {
    return std::ranges::any_of(judgement.blockers, [&](const firewall::Blocker& blocker) {
        return blocker.tcp && blocker.arriving.contains(arriving) && blocker.leaving.contains(leaving) &&
               (mark & blocker.connection_mark.mask) == blocker.connection_mark.value;
    });
}

}  // namespace xbabel::test
