"""After any history of a connection, conntrack's table is what the kernel alone would have made of it.

XBABEL_HISTORY_SEEDS=FIRST-LAST searches other seeds.
"""

import math
import os
import signal
import time

import pytest

from harness import wait_equal
from harness.rig import NAT, Rig
from harness.rig.conversation import ACK
from harness.rig.history import History
from harness.rig.observe import client_port, conntrack_of
from harness.rig.random_changes import shaper

FIRST, LAST = map(int, os.environ.get("XBABEL_HISTORY_SEEDS", "0-1").split("-"))
SLOWNESS = int(os.environ.get("XBABEL_SLOWNESS", 1))
STEPS = 12
CONNECTIONS = 16
# Longer than the agent takes to notice a pause.
SILENCE = 2

TIMEOUTS = {
    "tcp_timeout_established": 300,
    "tcp_timeout_unacknowledged": 15,
    "tcp_timeout_max_retrans": 15,
    "tcp_timeout_fin_wait": 12,
    "tcp_timeout_close_wait": 100,  # kube-proxy also sets it above the two that cut it
    "tcp_timeout_last_ack": 12,
    "tcp_timeout_time_wait": 12,
    "tcp_timeout_close": 10,
    "udp_timeout": 15,
    "udp_timeout_stream": 20,
}
RULES = """
table inet filter {
    counter opened { }
    chain forward {
        type filter hook forward priority filter
        ct state established meta mark set ct mark accept
        ct state invalid drop
        meta l4proto { tcp, udp } counter name opened ct mark set jhash th sport mod 2 seed 1
    }
}
"""


class Trial(Rig):
    def __init__(self, lab, seed):
        super().__init__(lab, seed)
        for twin in self.twins:
            for name, seconds in TIMEOUTS.items():
                twin.router.sysctl(f"netfilter/nf_conntrack_{name}", seconds * SLOWNESS)
        # XDP would not hear of a bridge's packets.
        lan = "veth" if self.xdp else self.random.choice(["veth", "bridge", "macvlan"])
        self.make_gateways(NAT + RULES, {"lan1": lan}, limits={"flows": 1024})
        if seed % 3 == 0:
            self.run(*shaper("wan0"))
            # Where the kernel has this classifier, it tells the LANs apart behind the NAT.
            self.run(("tc", "filter add dev wan0 parent 1: pref 1 protocol ip handle 1 flow map key nfct-src"
                            " rshift 8 and 1 baseclass 1:2"))
            self.fast.agent.reload()
        self.wait_judged()
        self.histories = []
        self.lateness = {}  # by the client's port: how much longer its entry may last with offload

    def renew(self):
        """An entry that is about to end could do so on one twin alone, so its connection is left to die."""
        left = {client_port(key): entry.seconds for key, entry in conntrack_of(self.plain).items()}
        self.histories = [h for h in self.histories if left.get(h.conversation.port, 0) > 6 * SLOWNESS]
        while len(self.histories) < CONNECTIONS:
            conversation = self.connect(self.random.random() < 0.85, True)
            assert conversation.is_open
            self.histories.append(History(self.random, conversation))

    def step(self):
        began = time.monotonic()
        self.renew()
        # Some events come just before a restart, some during it, and some just after.
        restarts = self.random.random() < 0.3
        stop, start = sorted(self.random.sample(range(CONNECTIONS), 2)) if restarts else (-1, -1)
        active = set()
        for number, history in enumerate(self.histories):
            if number == stop:
                self.fast.agent.stop(self.random.choice([signal.SIGUSR2, signal.SIGKILL]))
                for each in self.histories:
                    each.events.append("restart")
            if number == start:
                self.fast.agent.launch()
            history.go_on()
            if not history.events[-1].startswith("rest "):
                active.add(history)
        if restarts:
            self.fast.agent.wait_ready()
            self.wait_judged()
        time.sleep(SILENCE)

        def differences():
            for history in active:
                # An agent that has missed packets cannot know that the last ones went unanswered.
                is_unsure = restarts and history.awaits_answer
                self.lateness[history.conversation.port] = math.inf if is_unsure else time.monotonic() - began
            return self.differences(lambda port: self.lateness.get(port, 0))

        stories = "\n".join(f"{each.conversation.port}: {', '.join(each.events)}" for each in self.histories)
        wait_equal(differences, [], f"both twins agree after\n{stories}", timeout=10 * SLOWNESS)
        self.forget_packets()


@pytest.mark.parametrize("seed", range(FIRST, LAST + 1))
def test_random_histories_leave_conntrack_as_they_do_without_offload(lab, seed):
    trial = Trial(lab, seed)
    for _ in range(STEPS):
        trial.step()
    print(f"{trial.accelerated()} of {trial.plain.router.kernel_forwarded()} packets were accelerated")
    assert trial.accelerated() >= 500


def test_a_connection_that_stalls_before_its_entry_is_signed_ends_in_time(lab):
    trial = Trial(lab, 2)
    conversation = trial.connect(True, True)
    trial.fast.agent.signal(signal.SIGSTOP)
    conversation.send(0, ACK, 100)
    for _ in range(20):
        conversation.send(0, ACK, 100, behind=100)
    trial.fast.agent.signal(signal.SIGCONT)
    wait_equal(lambda: list(map(conntrack_of, trial.twins)), [{}, {}], "both entries end", 60 * SLOWNESS)
