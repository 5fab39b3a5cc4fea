"""Under random rules, flow offload makes no difference to packets, classes, counters and conntrack.

XBABEL_OFFLOAD_SEEDS=FIRST-LAST searches other seeds. A seed fixes the rules and every packet, but not the
moments at which permits come.
"""

import math
import os
import time

import pytest

from harness import wait_equal, wait_until
from harness.offload import COUNTS_COMMITS
from harness.rig import NAT, Rig
from harness.rig.observe import client_port, conntrack_of
from harness.rig.random_changes import shaper
from harness.rig.random_rules import IPSETS, RandomRules

FIRST, LAST = map(int, os.environ.get("XBABEL_OFFLOAD_SEEDS", "0-3").split("-"))
RULESETS = 20
PACKETS_PER_CONNECTION = 80

# Masquerade ends a connection that moves to another interface. The port of its successor is then random, and
# the agent learns of the end by an event, so the twins would differ.
NAT_FOR_ROUTING_BY_MARK = NAT.replace("masquerade", "snat ip6 to 2001:db8:ff:3::1")


class Trial(Rig):
    """The seed's lowest bits choose the hook, NAT, connection tracking, routing by mark and a shaper."""

    def __init__(self, lab, seed, **settings):
        super().__init__(lab, seed)
        self.stateful = seed % 8 not in (3, 6)
        self.translates = self.stateful and seed % 8 != 4
        routes_by_mark = seed % 4 == 2
        self.rules = ""
        for twin in self.twins:
            # No entry may expire on one twin a moment before it does on the other.
            for timeout in ("udp_timeout", "udp_timeout_stream", "tcp_timeout_unacknowledged"):
                twin.router.sysctl(f"netfilter/nf_conntrack_{timeout}", 3600)
            twin.router.run("ipset", "restore", input=IPSETS)
            if routes_by_mark:
                for family in ("-4", "-6"):
                    twin.router.run("ip", family, *"rule add fwmark 2/2 table 100".split())
        nat = NAT_FOR_ROUTING_BY_MARK if routes_by_mark else NAT
        self.make_gateways(nat if self.translates else "", **settings)
        if seed % 3 == 0:
            self.run(*shaper("wan0"))
            # XDP skips the qdisc until the agent has seen it, which a reload makes sure of.
            self.fast.agent.reload()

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
        entries = conntrack_of(self.plain)
        [old] = [entry.mark for key, entry in entries.items() if client_port(key) == conversation.port]
        mark = self.random.choice([each for each in range(4) if each != old])
        protocol = "tcp" if conversation.tcp else "udp"
        selector = ["-p", protocol, "--src", conversation.address, "--sport", str(conversation.port)]
        for twin in self.twins:
            twin.router.run("conntrack", "-U", *selector, "--mark", str(mark))

    def assert_alike(self, what, timed=False):
        """A frame may still be on its way, and the agent corrects a timeout when its connection pauses."""
        lateness = (lambda port: math.inf) if timed else None
        wait_equal(lambda: self.differences(lateness), [], f"{what}\n{self.rules}", timeout=20)
        self.forget_packets()


@pytest.mark.parametrize("seed", range(FIRST, LAST + 1))
def test_random_rules_treat_every_packet_as_they_do_without_offload(lab, seed):
    trial = Trial(lab, seed)
    rules = RandomRules(trial.random, trial.stateful)
    if trial.stateful:
        trial.load("table inet tracking { chain c { type filter hook forward priority 0; ct state new; }; }")
    lasting = [trial.connect(tcp, trial.translates) for tcp in (False,) * 6 + (True,) * 2]
    assert all(each.is_open for each in lasting)
    if trial.stateful:
        time.sleep(2)  # until the tracker will call UDP assured

    # Rules that hold much back make this take more rulesets.
    for count in range(1, 5 * RULESETS):
        trial.load(*rules.draw())
        fresh = [each for each in (trial.connect(True, trial.translates) for _ in range(4)) if each.is_open]
        trial.talk(lasting + fresh, 10)  # these race with the agent, which has yet to judge the new rules
        trial.wait_judged()
        trial.talk(lasting + fresh, PACKETS_PER_CONNECTION // 2)
        if trial.stateful:
            trial.remark(trial.random.choice(lasting))
        trial.talk(lasting + fresh, PACKETS_PER_CONNECTION // 2)
        for conversation in fresh:
            conversation.close()
        trial.assert_alike(f"both twins do the same under ruleset {count}")
        if count >= RULESETS and trial.accelerated() >= 2000:
            break
    trial.assert_alike("no entry ends sooner with offload", timed=True)
    print(f"{trial.accelerated()} of {trial.plain.router.kernel_forwarded()} packets were accelerated")
    assert trial.accelerated() >= 2000


def test_the_comparison_notices_a_rule_that_offload_skips(lab):
    """With "marked", the operator's mark overrides the judge, just as a wrong judgement would."""
    trial = Trial(lab, 0, flow_offload="marked", flow_offload_mark=256)
    trial.load(
        "table inet skipped { chain c { type filter hook forward priority 0;"
        " ct state new ct mark set 256; meta length > 400 drop; }; }"
    )
    conversation = trial.connect(True, True)

    def differs():
        trial.talk([conversation], PACKETS_PER_CONNECTION)
        return trial.frame_differences()

    wait_until(differs, "a long packet gets through")
