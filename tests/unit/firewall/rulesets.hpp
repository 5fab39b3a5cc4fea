// Loads rules into a fresh network namespace with the real nft and iptables, and judges what the kernel
// holds.
#pragma once

#include <string>
#include <vector>

#include "xbabel/firewall/judge.hpp"

namespace xbabel::test {

// The judge takes the interfaces as given, so most tests need not create them.
inline const std::vector<firewall::NamedInterface> four_interfaces{
    {11, "lan0"}, {12, "lan1"}, {13, "wan0"}, {14, "wan1"}};

void enter_new_namespace();
void feed(const std::string& command, const std::string& input);
firewall::Judgement judge_loaded();

// Each of these starts from an empty ruleset.
firewall::Judgement judge_nft(const std::string& script);
// The body of a forward chain in an inet table, and other things that the table holds.
firewall::Judgement judge_forward(const std::string& rules, const std::string& declarations = "");
// Lines for iptables-restore, within one table.
firewall::FamilyJudgement judge_iptables(const std::string& table, const std::string& lines,
                                         net::Family family = net::Family::ipv4);

// Who is held back, such as "tcp lan0,lan1>* mark 0x0/0x3f00; *>wan0". Empty if nobody is.
std::string held(const firewall::FamilyJudgement& judgement);
// The same, for a judgement that must not differ between the families.
std::string held(const firewall::Judgement& judgement);
// Whether any blocker covers a TCP connection.
bool holds(const firewall::FamilyJudgement& judgement, std::uint32_t arriving, std::uint32_t leaving,
           std::uint32_t mark = 0);

}  // namespace xbabel::test
