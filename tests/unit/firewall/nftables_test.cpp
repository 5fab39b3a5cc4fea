#include <doctest/doctest.h>

#include "rulesets.hpp"

namespace xbabel::test {
namespace {

// Only a packet that gets this far is held back, which shows where the rules before it send packets.
const std::string then_log = "\nlog";

std::string chain_on(const std::string& hook, const std::string& rules, const std::string& family = "inet") {
    static int count = 0;
    return "table " + family + " t" + std::to_string(++count) + " {\nchain c {\ntype filter hook " + hook +
           "\n" + rules + "\n}\n}\n";
}

}  // namespace

TEST_CASE("rules that cannot touch a plain packet need no permits") {
    enter_new_namespace();
    CHECK(judge_loaded() == firewall::Judgement{});
    for (const std::string rule :
         {"tcp flags syn tcp option maxseg size set rt mtu", "tcp option maxseg size set 1400", "counter",
          "meta l4proto { icmp, ipv6-icmp } limit rate 5/second drop",
          "tcp flags & (fin|syn) == fin|syn drop", "tcp flags & (fin|syn|rst|psh|ack|urg) == fin|psh|urg log",
          "ip saddr 192.0.2.1 accept", "meta length > 100 counter", "ip frag-off & 0x1fff != 0 drop",
          "exthdr frag exists drop", "rt type 0 drop", "ip option lsrr exists drop", "ip hdrlength > 5 drop",
          "meta pkttype multicast log", "iifname \"other\" drop", "meta mark set meta mark"}) {
        INFO(rule);
        const firewall::Judgement judgement = judge_forward(rule);
        CHECK_FALSE(judgement.ipv4.affects_plain_packets);
        CHECK_FALSE(judgement.ipv6.affects_plain_packets);
        CHECK(held(judgement) == "");
    }
    CHECK(judge_nft(chain_on("input priority 0", "ct state new log drop") +
                    chain_on("output priority 0", "log")) == firewall::Judgement{});
    CHECK(
        judge_nft("table inet t { flags dormant; chain c { type filter hook forward priority 0; log; }; }") ==
        firewall::Judgement{});
}

TEST_CASE("rules that depend on what a permit pins allow permits") {
    for (const std::string rule :
         {"policy drop", "th dport { 22, 1000-2000 } reject", "ip dscp ef drop\nip6 dscp { cs1, af21 } drop",
          "ip6 flowlabel 7 drop\nip saddr . tcp dport { 192.0.2.0/24 . 1-5 } drop", "meta mark 3 drop",
          "meta mark set jhash th sport mod 2", "meta mark set symhash mod 2", "ct direction reply drop",
          "ct status dnat drop", "meta l4proto tcp ct original proto-dst 80 drop",
          "ct original ip daddr 192.0.2.1 drop",
          // nft 1.1.3 turns a map of `ip6 dscp` into a rule that can never match.
          "meta mark set ip dscp map { ef : 1, cs1 : 2 }\nip6 dscp ef meta mark set 1",
          "meta mark set ip daddr map { 192.0.2.1 : 1 }\nmeta mark set ip6 daddr map { 2001:db8::1 : 1 }",
          "meta iiftype ether drop"}) {
        INFO(rule);
        const firewall::Judgement judgement = judge_forward(rule);
        CHECK(judgement.ipv4.affects_plain_packets);
        CHECK(judgement.ipv6.affects_plain_packets);
        CHECK(held(judgement) == "");
    }
}

TEST_CASE("each kind of rule that must see every packet is named with its cause") {
    const std::string declarations =
        "counter named {}\nquota cap { over 1 mbytes }\n"
        "set seen { type inet_service; flags dynamic; }\nset brief { type inet_service; flags timeout; }\n"
        "set counted { type inet_service; counter; elements = { 80 } }\n"
        "set limited { type inet_service; limit rate 1/second; elements = { 80 } }\n"
        "ct helper ftp { type \"ftp\" protocol tcp; }\n";
    const std::pair<std::string, std::string> cases[] = {
        {"limit rate 10/second accept", "has a rate limit"},
        {"limit rate 10/second tcp flags syn accept", "has a rate limit"},
        {"quota over 1 mbytes drop", "has a quota"},
        {"quota name cap drop", "has a quota"},
        {"counter name named", "has a named counter"},
        {"log", "logs packets"},
        {"meta nftrace set 1", "traces packets"},
        {"meta priority set 1:2", "sets the priority"},
        {"ip dscp set ef", "edits packets"},
        {"ip ttl set 9", "edits packets"},
        {"tcp dport set 1", "edits packets"},
        {"reset tcp option timestamp", "edits TCP options"},
        {"add @seen { tcp dport }", "updates a set"},
        {"tcp dport @seen drop", "depends on a set that changes by itself"},
        {"tcp dport != @brief drop", "depends on a set that changes by itself"},
        {"tcp dport @counted", "uses a set whose elements have counters, limits or quotas"},
        {"tcp dport @limited accept", "uses a set whose elements have counters, limits or quotas"},
        {"meta length > 100 drop", "depends on the packet's length"},
        {"ip length { 1-100, 200 } accept", "depends on the packet's length"},
        {"udp length 100 drop", "depends on the packet's length"},
        {"meta mark set meta length", "depends on the packet's length"},
        {"meta mark set meta length map { 100 : 1 }", "depends on the packet's length"},
        {"tcp dport . meta length { 1 . 100 } drop", "depends on the packet's length"},
        {"meta mark set jhash ip id mod 2", "depends on the IP identification"},
        {"ip ttl < 5 drop", "depends on the TTL"},
        {"ip ecn ce drop", "depends on ECN"},
        {"ip frag-off & 0x4000 != 0 drop", "depends on the flag Don't Fragment"},
        {"tcp flags psh drop", "depends on the TCP flags PSH, ECE or CWR"},
        {"tcp flags == ack drop", "depends on the TCP flags PSH, ECE or CWR"},
        {"tcp window 0 drop", "depends on a changing field of the TCP header"},
        {"tcp option sack exists drop", "depends on TCP options"},
        {"@th,160,8 1 drop", "depends on the payload"},
        {"ether saddr 02:00:00:00:00:01 drop", "depends on the link-layer header"},
        {"meta hour \"01:00\"-\"02:00\" drop", "depends on the time"},
        {"numgen random mod 2 == 0 drop", "depends on chance"},
        {"numgen inc mod 2 == 0 drop", "numbers packets"},
        {"iifgroup 3 drop", "depends on an interface's group"},
        {"ct expiration < 5s drop", "depends on the connection's timeout or security mark"},
        {"ct count over 5 drop", "counts connections"},
        {"ct zone set 1", "sets a conntrack zone"},
        {"notrack", "turns connection tracking off"},
        {"ipsec in reqid 1 drop", "has the expression \"xfrm\", which xbabel cannot judge"},
    };
    for (const auto& each : cases) {
        INFO(each.first);
        const auto blockers = judge_forward("counter\n" + each.first, declarations).ipv4.blockers;
        REQUIRE(blockers.size() == 1);
        CHECK(blockers[0].rule == "rule 2 of the nftables chain \"inet filter forward\"");
        CHECK(blockers[0].cause == each.second);
    }
    CHECK(held(judge_forward("ct helper set \"ftp\"", declarations).ipv4) == "");
    for (const std::string rule : {"ip6 ecn ce drop", "ip6 hoplimit 3 drop", "ip6 length 9 drop"}) {
        INFO(rule);
        const firewall::Judgement judgement = judge_forward(rule);
        CHECK(held(judgement.ipv6) == "*>*");
        CHECK(held(judgement.ipv4) == "");
    }
}

TEST_CASE("a rule holds back only the packets that can reach it") {
    const std::pair<std::string, std::string> cases[] = {
        {"ct state established,related accept" + then_log, ""},
        {"ct state { established, related } accept" + then_log, ""},
        {"ct state vmap { established : accept, invalid : drop }" + then_log, ""},
        {"ct state new,invalid,untracked log", ""},
        {"ct status assured accept" + then_log, ""},
        {"ct state related accept" + then_log, "*>*"},
        {"tcp dport 22 accept" + then_log, "*>*"},
        {"meta length > 100 tcp flags syn drop", ""},
        {"meta length > 100 oifname \"wan0\" meta l4proto udp drop", "udp *>wan0"},
        {"meta l4proto tcp accept" + then_log, "udp *>*"},
        {"meta l4proto 1-6 log", "tcp *>*"},
        {"iifname \"lan*\" oifname != \"wan1\" log", "lan0,lan1>lan0,lan1,wan0"},
        {"iifname \"lan\" log", ""},
        {"iif 12 log", "lan1>*"},
        {"iifname { \"lan0\", \"wan1\" } log", "lan0,wan1>*"},
        {"iifname { \"lan*\", \"wan1\" } log", "lan0,lan1,wan1>*"},
        {"oifname != { \"lan*\", \"wan1\" } log", "*>wan0"},
        {"iifname \"lan0\" oifname \"wan0\" drop" + then_log, "lan0>lan0,lan1,wan1; lan1,wan0,wan1>*"},
        {"iifname . oifname { \"lan0\" . \"wan0\", \"lan1\" . \"wan1\" } log", "lan0>wan0; lan1>wan1"},
        {"iifname . th dport { \"lan0\" . 1-9 } log", "lan0>*"},
        {"iifname . th dport { \"lan0\" . 53 } accept" + then_log, "*>*"},
        {"iifname vmap { \"lan0\" : accept, \"lan1\" : drop, \"wan0\" : continue }" + then_log,
         "wan0,wan1>*"},
        {"iifname vmap { \"lan0\" : continue, * : accept }" + then_log, "lan0>*"},
        {"ct mark & 0xf0 == 0x30 log", "*>* mark 0x30/0xf0"},
        {"iifname \"lan0\" ct bytes > 1000 drop", "*>*"},
    };
    // For this, Debian 12's nft asks to swap the bytes of a single byte, which newer kernels refuse.
    const std::string swapping = "iifname . meta l4proto . th dport { lan0 . udp . 1-9 } log";
    enter_new_namespace();
    if (std::system(("nft 'table inet t { chain c { " + swapping + "; }; }' 2>/dev/null").c_str()) == 0)
        CHECK(held(judge_forward(swapping)) == "udp lan0>*");
    for (const auto& each : cases) {
        INFO(each.first);
        CHECK(held(judge_forward(each.first)) == each.second);
    }
}

TEST_CASE("jump comes back to the next rule, and goto does not") {
    const std::string chains =
        "chain lan_only { iifname \"lan*\" return; accept; }\nchain logs { log; }\nchain via { goto "
        "lan_only; }\n";
    CHECK(held(judge_forward("jump lan_only" + then_log, chains)) == "lan0,lan1>*");
    CHECK(held(judge_forward("goto lan_only" + then_log, chains)) == "");
    CHECK(held(judge_forward("jump via" + then_log, chains)) == "lan0,lan1>*");
    CHECK(held(judge_forward("oifname vmap { \"wan0\" : jump logs, \"wan1\" : goto via }", chains)) ==
          "*>wan0");
    CHECK(held(judge_forward("th dport vmap { 1 : jump logs }", chains)) == "*>*");
    CHECK(held(judge_forward("meta length > 100 jump lan_only", chains)) == "*>*");
    CHECK(held(judge_forward("iifname \"wan1\" jump { log; }")) == "wan1>*");
}

TEST_CASE("a set that a rule on another hook fills is not taken as fixed") {
    const std::string declarations =
        "set ports { type inet_service; }\n"
        "chain input { type filter hook input priority 0; add @ports { tcp sport }; }\n";
    CHECK(held(judge_forward("tcp dport @ports drop", declarations)) == "tcp *>*");
}

TEST_CASE("each hook sees what the kernel shows it") {
    CHECK(held(judge_nft(chain_on("prerouting priority 0", "oifname \"wan0\" log"))) == "");
    CHECK(held(judge_nft(chain_on("prerouting priority 0", "oifname != \"wan0\" log"))) == "*>*");
    CHECK(held(judge_nft(chain_on("postrouting priority 0", "oifname \"wan0\" log"))) == "*>wan0");
    const std::string stateful = "ct state established accept" + then_log;
    CHECK(held(judge_nft(chain_on("prerouting priority -199", stateful))) == "");
    CHECK(held(judge_nft(chain_on("prerouting priority -200", stateful))) == "*>*");
    CHECK(held(judge_nft(chain_on("forward priority -300", stateful))) == "");
    // An accept ends one base chain, not the hook.
    CHECK(held(judge_nft(chain_on("forward priority 0", "accept") + chain_on("forward priority 1", "log"))) ==
          "*>*");

    const firewall::Judgement ipv6_only = judge_nft(chain_on("forward priority 0", "log", "ip6"));
    CHECK(ipv6_only.ipv4 == firewall::FamilyJudgement{});
    CHECK(held(ipv6_only.ipv6) == "*>*");
}

TEST_CASE("an ingress chain of an inet table holds back its own interface") {
    enter_new_namespace();
    feed("ip -batch -", "link add lan1 type veth peer name port");
    feed("nft -f -", chain_on("ingress device lan1 priority 0", "log") +
                         chain_on("ingress device port priority 0", "log") +
                         chain_on("ingress device lan1 priority 0", "drop", "netdev"));
    CHECK(held(judge_loaded()) == "lan1>*");
}

TEST_CASE("a bridge's chains matter only where they need the connection of a routed packet") {
    CHECK(judge_nft(chain_on("output priority 0", "limit rate 1/second drop", "bridge")) ==
          firewall::Judgement{});
    // Kernels without connection tracking for bridges refuse the expression ct there, but not this one.
    CHECK(held(judge_nft(chain_on("forward priority 0", "notrack", "bridge"))) == "");
    CHECK(held(judge_nft(chain_on("postrouting priority 0", "notrack", "bridge"))) == "*>*");
}

TEST_CASE("the judgement tells whether connections and routes are used") {
    const auto nat = [](const std::string& rules) {
        return judge_nft("table ip nat { chain out { type nat hook postrouting priority 100; " + rules +
                         " }; }");
    };
    CHECK(nat("log masquerade;") == firewall::Judgement{.ipv4 = {true, true, false}});
    CHECK(nat("") == firewall::Judgement{.ipv4 = {true, false, false}});
    CHECK(judge_forward("tcp dport 1 drop").ipv4 == firewall::FamilyJudgement{true, false, false});
    // Whether a FIN is invalid depends on the tracker having seen the plain packets.
    CHECK(judge_forward("tcp flags fin ct state invalid drop").ipv4 ==
          firewall::FamilyJudgement{true, true, false});
    CHECK(
        judge_nft(chain_on("prerouting priority 0", "meta nfproto ipv6 fib saddr . iif oif missing drop")) ==
        firewall::Judgement{.ipv6 = {true, false, true}});
    CHECK_FALSE(judge_forward("ct state new fib daddr type local drop").ipv4.uses_routes);
}

}  // namespace xbabel::test
