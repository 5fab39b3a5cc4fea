"""Under random rules, the hosts receive the same bytes with flow offload as they do without xbabel,
and the connections end up with the same marks.

XBABEL_OFFLOAD_SEEDS=FIRST-LAST searches other seeds. A seed fixes the rules and every packet, but not the
moments at which permits come.
"""

import itertools
import os
import time
from random import Random

import pytest

from harness import wait_until
from harness.offload import COUNTS_COMMITS
from harness.random_rules import RandomRules
from harness.twins import LINKS, Conversation, End, Twin, address_on, endpoints_of, server_address

FIRST, LAST = map(int, os.environ.get("XBABEL_OFFLOAD_SEEDS", "0-3").split("-"))
RULESETS = 20
PACKETS_PER_CONNECTION = 80

# Port 8080 of wan0 is published, also for lan0 itself, whose packets then go back out of where they came in.
NAT = """
table inet nat {
    chain published {
        type nat hook prerouting priority dstnat
        ip daddr 198.19.3.1 meta l4proto { tcp, udp } th dport 8080 dnat ip to 198.19.1.3:80
        ip6 daddr 2001:db8:ff:3::1 meta l4proto { tcp, udp } th dport 8080 dnat ip6 to [2001:db8:ff:1::3]:81
    }
    chain outgoing {
        type nat hook postrouting priority srcnat
        iifname "lan0" oifname { "lan0", "wan0" } masquerade
        iifname "lan0" oifname "wan1" snat ip to 192.0.2.2
        iifname "lan1" oifname "wan0" snat ip to 192.0.2.1
    }
}
"""


# Masquerade ends a connection that moves to another interface. The port of its successor is then random, and
# the agent learns of the end by an event, so the twins would differ.
NAT_FOR_ROUTING_BY_MARK = NAT.replace("masquerade", "snat ip6 to 2001:db8:ff:3::1")


class Trial:
    """The seed's lowest bits choose the hook, NAT, connection tracking and routing by mark."""

    def __init__(self, lab, seed, **settings):
        self.random = Random(seed)
        mode = "xdp" if seed % 2 else "tc"
        self.stateful = seed % 8 not in (3, 6)
        self.translates = self.stateful and seed % 8 != 4
        routes_by_mark = seed % 4 == 2
        self.twins = self.plain, self.fast = [Twin(lab, name, mode == "xdp") for name in ("plain", "fast")]
        self.ports = itertools.count(20000)
        self.rules = ""
        for twin in self.twins:
            # No entry may expire on one twin a moment before it does on the other.
            for timeout in ("udp_timeout", "udp_timeout_stream", "tcp_timeout_unacknowledged"):
                twin.router.sysctl(f"netfilter/nf_conntrack_{timeout}", 3600)
            if self.translates:
                twin.router.nft(NAT_FOR_ROUTING_BY_MARK if routes_by_mark else NAT)
            if routes_by_mark:
                for family in ("-4", "-6"):
                    twin.router.run("ip", family, *"rule add fwmark 2/2 table 100".split())
        interfaces = [{"name": link, "babel": False, "dataplane": mode} for link in LINKS]
        self.agent = lab.xbabel(self.fast.router, {"flow_offload": "auto", **settings}, interfaces=interfaces)

    def connect(self, tcp):
        version = self.random.choice([4, 6])
        link = self.random.choice(["lan0", "lan0", "lan1", "wan0"])
        targets = [(address_on(lan, 3, version), 0) for lan in ("lan0", "lan1") if lan != link]
        if link != "wan0":
            targets += 2 * [(server_address(version), 0)]
        if self.translates:
            targets.append((address_on("wan0", 1, version), 8080))
        address, port = self.random.choice(targets)
        own = address_on(link, 2, version), next(self.ports)
        client = End(link, own, (address, port or self.random.randint(80, 83)), self.random.getrandbits(32))
        return Conversation(self.random, self.twins, tcp, client)

    def load(self, nftables, iptables="*mangle\nCOMMIT\n"):
        self.rules = nftables + iptables
        for twin in self.twins:
            twin.router.nft(nftables)
            for program in ("iptables-nft-restore", "ip6tables-nft-restore"):
                if not COUNTS_COMMITS:
                    self.wait_judged()
                twin.router.run(program, input=iptables)

    def talk(self, conversations, packets):
        for _ in range(packets):
            for conversation in conversations:
                conversation.talk()

    def remark(self, conversation):
        """As an operator or a daemon may."""
        old = self.plain.connection_marks()[conversation.port]
        mark = self.random.choice([each for each in range(4) if each != old])
        protocol = "tcp" if conversation.tcp else "udp"
        selector = ["-p", protocol, "--src", conversation.address, "--sport", str(conversation.port)]
        for twin in self.twins:
            twin.router.run("conntrack", "-U", *selector, "--mark", str(mark))

    def marks_of(self, conversations):
        tables = [twin.connection_marks() for twin in self.twins]
        return [[marks[each.port] for each in conversations] for marks in tables]

    def wait_judged(self):
        wait_until(lambda: self.agent.show("status")["fast_path"]["flow_offload"] != "judging", "a judgement")

    def accelerated(self):
        return self.plain.router.kernel_forwarded() - self.fast.router.kernel_forwarded()

    def difference(self):
        """Describes the first frame that only one twin delivered. Empty if there is none."""
        for _ in range(50):  # a frame may still be on its way
            for twin in self.twins:
                twin.collect()
            if sorted(self.plain.arrivals) == sorted(self.fast.arrivals):
                self.plain.arrivals.clear()
                self.fast.arrivals.clear()
                return ""
            time.sleep(0.02)
        pairs = itertools.zip_longest(self.plain.arrivals, self.fast.arrivals)
        number, pair = next((number, pair) for number, pair in enumerate(pairs) if pair[0] != pair[1])
        shown = [each and f"{each[0]} {endpoints_of(each[1])} {each[1][14:74].hex()}" for each in pair]
        return f"frame {number} without offload: {shown[0]}\nand with it: {shown[1]}\n{self.rules}"


@pytest.mark.parametrize("seed", range(FIRST, LAST + 1))
def test_random_rules_treat_every_packet_as_they_do_without_offload(lab, seed):
    trial = Trial(lab, seed)
    rules = RandomRules(trial.random, trial.stateful)
    if trial.stateful:
        trial.load("table inet tracking { chain c { type filter hook forward priority 0; ct state new; }; }")
    lasting = [trial.connect(tcp) for tcp in (False,) * 6 + (True,) * 2]
    assert all(each.is_open for each in lasting)
    if trial.stateful:
        time.sleep(2)  # until the tracker will call UDP assured

    # Rules that hold much back make this take more rulesets.
    for count in range(1, 5 * RULESETS):
        trial.load(*rules.draw())
        fresh = [each for each in (trial.connect(tcp=True) for _ in range(4)) if each.is_open]
        trial.talk(lasting + fresh, 10)  # these race with the agent, which has yet to judge the new rules
        trial.wait_judged()
        trial.talk(lasting + fresh, PACKETS_PER_CONNECTION // 2)
        if trial.stateful:
            trial.remark(trial.random.choice(lasting))
        trial.talk(lasting + fresh, PACKETS_PER_CONNECTION // 2)
        for conversation in fresh:
            conversation.close()
        difference = trial.difference()
        assert not difference, f"under ruleset {count}, {difference}"
        if trial.stateful:
            without, with_offload = trial.marks_of(lasting)
            assert with_offload == without, f"the marks after ruleset {count}\n{trial.rules}"
        if count >= RULESETS and trial.accelerated() >= 2000:
            break
    print(f"{trial.accelerated()} of {trial.plain.router.kernel_forwarded()} packets were accelerated")
    assert trial.accelerated() >= 2000


def test_the_comparison_notices_a_rule_that_offload_skips(lab):
    """With "marked", the operator's mark overrides the judge, just as a wrong judgement would."""
    trial = Trial(lab, 0, flow_offload="marked", flow_offload_mark=256)
    trial.load(
        "table inet skipped { chain c { type filter hook forward priority 0;"
        " ct state new ct mark set 256; meta length > 400 drop; }; }"
    )
    conversation = trial.connect(tcp=True)

    def differs():
        trial.talk([conversation], PACKETS_PER_CONNECTION)
        return trial.difference()

    wait_until(differs, "a long packet gets through")
