#include <doctest/doctest.h>

#include "rulesets.hpp"

namespace xbabel::test {

TEST_CASE("the matches of iptables send packets where the kernel would") {
    // What each rule leaves for a LOG rule behind it.
    const std::pair<std::string, std::string> cases[] = {
        {"-m conntrack --ctstate RELATED,ESTABLISHED -m comment --comment hello -j ACCEPT", ""},
        {"-m conntrack ! --ctstate NEW -j ACCEPT", ""},
        {"-m conntrack --ctstate NEW,INVALID,UNTRACKED -j ACCEPT", "*>*"},
        {"-m conntrack --ctstate DNAT -j ACCEPT", "*>*"},
        {"-m conntrack ! --ctstate SNAT -j ACCEPT", "*>*"},
        {"-m conntrack --ctstate ESTABLISHED --ctdir REPLY -j ACCEPT", "*>*"},
        {"-m state --state ESTABLISHED -j ACCEPT", ""},
        {"-m state ! --state ESTABLISHED -j ACCEPT", "*>*"},
        {"-i lan+ -j ACCEPT", "wan0,wan1>*"},
        {"! -o wan0 -j REJECT", "*>wan0"},
        {"-p tcp ! --syn -j ACCEPT", "udp *>*"},
        {"-p tcp --syn -j ACCEPT", "*>*"},
        {"-p tcp --dport 22 -j ACCEPT", "*>*"},
        {"-p udp -m multiport --dports 1,2 -j ACCEPT", "*>*"},
        {"-m connmark ! --mark 4/0xc -j ACCEPT", "*>* mark 0x4/0xc"},
        {"-m pkttype --pkt-type unicast -j ACCEPT", ""},
        {"-m pkttype ! --pkt-type unicast -j ACCEPT", "*>*"},
    };
    for (const auto& each : cases) {
        INFO(each.first);
        const auto judgement = judge_iptables("filter", "-A FORWARD " + each.first + "\n-A FORWARD -j LOG");
        CHECK(held(judgement) == each.second);
        for (const firewall::Blocker& blocker : judgement.blockers) CHECK(blocker.cause == "logs packets");
    }
}

TEST_CASE("iptables rules on what a permit pins allow permits") {
    for (const std::string rule :
         {"-s 192.0.2.0/24 -p udp --sport 5:9 -j DROP", "-m iprange --src-range 192.0.2.1-192.0.2.9 -j DROP",
          "-m dscp --dscp-class ef -j MARK --set-xmark 1/3", "-m tos --tos 0x20/0xfc -j DROP",
          "-m policy --dir in --pol none -j DROP", "-m mark --mark 1 -j DROP",
          "-m helper --helper ftp -j DROP", "-m conntrack --ctorigdstport 80 -j DROP",
          "-j CONNMARK --restore-mark"}) {
        INFO(rule);
        const auto judgement = judge_iptables("mangle", "-A PREROUTING " + rule);
        CHECK(judgement.affects_plain_packets);
        CHECK_FALSE(judgement.uses_routes);
        CHECK(held(judgement) == "");
    }
    for (const std::string match : {"-m rpfilter --invert", "-m addrtype --dst-type LOCAL"}) {
        CHECK(judge_iptables("mangle", "-A PREROUTING " + match + " -j DROP") ==
              firewall::FamilyJudgement{true, false, true});
    }
}

TEST_CASE("iptables rules for other packets need no permits") {
    CHECK(judge_iptables("mangle",
                         "-A FORWARD -p tcp --tcp-flags SYN,RST SYN -j TCPMSS --clamp-mss-to-pmtu\n"
                         "-A FORWARD -p icmp --icmp-type echo-request -m limit --limit 1/s -j DROP\n"
                         "-A FORWARD -f -j DROP") == firewall::FamilyJudgement{});
    CHECK(judge_iptables("filter", "-A FORWARD -m rt --rt-type 0 -j DROP\n-A FORWARD -m frag -j LOG",
                         net::Family::ipv6) == firewall::FamilyJudgement{});
}

TEST_CASE("each kind of iptables rule that must see every packet is named with its cause") {
    const std::pair<std::string, std::string> cases[] = {
        {"-m limit --limit 5/s -j ACCEPT", "has a rate limit"},
        {"-m hashlimit --hashlimit-upto 5/s --hashlimit-name a -j ACCEPT", "has a rate limit"},
        {"-m quota --quota 5 -j ACCEPT", "has a quota"},
        {"-m recent --set", "keeps a list of recent addresses"},
        {"-m length --length 0:99 -j DROP", "depends on the packet's length"},
        {"-m ttl --ttl-lt 5 -j DROP", "depends on the TTL"},
        {"-m tos --tos 1/1 -j DROP", "depends on ECN"},
        {"-m mac --mac-source 02:00:00:00:00:01 -j DROP", "depends on the link-layer header"},
        {"-m physdev --physdev-in port -j DROP", "depends on a bridge's port"},
        {"-m time --timestart 01:00 -j DROP", "depends on the time"},
        {"-m statistic --mode random --probability 0.5 -j DROP", "depends on chance"},
        {"-m statistic --mode nth --every 2 --packet 0", "numbers packets"},
        {"-p tcp --tcp-flags PSH PSH -j DROP", "depends on the TCP flags PSH, ECE or CWR"},
        {"-p tcp --tcp-option 5 -j DROP", "depends on TCP options"},
        {"-m conntrack --ctexpire 1:5 -j DROP", "depends on the connection's timeout"},
        {"-m connbytes --connbytes 9 --connbytes-dir both --connbytes-mode bytes -j DROP",
         "reads the connection's counters"},
        {"-j DSCP --set-dscp 1", "edits packets"},
        {"-j NFQUEUE", "queues packets for a program"},
        {"-j TEE --gateway 192.0.2.1", "copies packets"},
        {"-j CLASSIFY --set-class 1:1", "sets the priority"},
        {"-p tcp -j TCPMSS --set-mss 1400", "edits TCP options"},
        {"-j AUDIT --type accept", "has the iptables target \"AUDIT\", which xbabel cannot judge"},
        {"-m cluster --cluster-total-nodes 2 --cluster-local-node 1 --cluster-hash-seed 1",
         "has the iptables match \"cluster\", which xbabel cannot judge"},
    };
    for (const auto& each : cases) {
        INFO(each.first);
        const auto blockers = judge_iptables("mangle", "-A FORWARD " + each.first).blockers;
        REQUIRE(blockers.size() == 1);
        CHECK(blockers[0].rule == "rule 1 of the nftables chain \"ip mangle FORWARD\"");
        CHECK(blockers[0].cause == each.second);
    }
    CHECK(held(judge_iptables("raw", "-A PREROUTING -i wan0 -p udp -j CT --notrack")) == "udp wan0>*");
}

}  // namespace xbabel::test
