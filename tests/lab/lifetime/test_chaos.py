"""A mixed network under seeded abuse must come to rest whole, and no larger than it was."""

import itertools
import os
import random
import time
from signal import SIGKILL, SIGTERM, SIGUSR2

from harness import Prober, wait_equal
from harness.shapes import Mesh, address

KINDS = ["xbabel", "babeld", "xbabel", "bird", "xbabel", "xbabel", "babeld", "xbabel"]
EDGES = [(index, (index + 1) % 8) for index in range(8)] + [(0, 4), (2, 5), (0, 3), (2, 7)]
AGENTS = [index for index, kind in enumerate(KINDS) if kind == "xbabel"]
SURVIVORS = [0, 2]  # never restarted, so that a leak can show
EVENTS = int(os.environ.get("XBABEL_CHAOS_EVENTS", 60))
SEED = int(os.environ.get("XBABEL_CHAOS_SEED", 1))


class Chaos:
    def __init__(self, mesh):
        self.mesh, self.rng = mesh, random.Random(SEED)
        self.broken = {}

    def break_or_mend_a_link(self):
        edge = self.rng.choice(list(self.broken) if len(self.broken) >= 3 else EDGES)
        if edge in self.broken:
            self.broken.pop(edge)()
            return
        port = self.rng.choice(self.mesh.links[edge])
        fault, self.broken[edge] = self.rng.choice([(port.down, port.up), (port.drop_incoming, port.heal)])
        fault()

    def restart_an_agent(self):
        agent = self.mesh.agent(self.rng.choice([index for index in AGENTS if index not in SURVIVORS]))
        agent.stop(self.rng.choice([SIGKILL, SIGKILL, SIGKILL, SIGUSR2, SIGTERM]))
        agent.start()

    def reload_an_agent(self):
        agent = self.mesh.agent(self.rng.choice(AGENTS))
        mesh_links, *others = agent.config["interfaces"]
        extra = [
            {"dst": f"2001:db8:e{net}::/48", "src": "2001:db8:a::/48"} for net in self.rng.sample(range(9), 3)
        ]
        extra.append({"dst": "198.51.100.0/24", "src": f"192.0.2.{self.rng.randrange(4) * 64}/26"})
        agent.reload(
            interfaces=[{**mesh_links, "rxcost": self.rng.choice([64, 96, 200])}, *others],
            announce=agent.config["announce"][:2] + extra,
        )

    def run(self):
        events = [self.break_or_mend_a_link, self.reload_an_agent, self.restart_an_agent]
        for event in self.rng.choices(events, [5, 3, 1.5], k=EVENTS):
            event()
            time.sleep(self.rng.uniform(0, 0.4))
        for mend in self.broken.values():
            mend()


def disagreements(mesh, index, prober):
    """Between what the FIB says, what the kernel says, and where the fast path sends packets."""
    node, agent = mesh.nodes[index], mesh.agent(index)
    found, forwarded = [], agent.metric("xbabel_forwarded_packets_total")
    for other, version in itertools.product(mesh.nodes, (6, 4)):
        if other is not node:
            src, dst = address(other, version)[:-1] + "9", address(other, version)
            fib = (agent.lookup(dst, src)["route"] or {}).get("interface")
            views = fib, node.exit_for(dst), prober.receiver_of(src, dst)
            if fib is None or len(set(views)) > 1:
                found.append((dst, views))
    if agent.metric("xbabel_forwarded_packets_total") < forwarded + 2 * (len(mesh.nodes) - 1):
        found.append("the kernel forwarded some")
    return found


def test_a_mixed_network_recovers_from_flaps_kills_and_reloads(lab):
    mesh = Mesh(lab, KINDS, EDGES)
    probers = {}
    for index in AGENTS:
        node, agent = mesh.nodes[index], mesh.agent(index)
        receivers = {name: port.peer for name, port in node.ports.items()}
        probers[index] = (lab.host(f"host{index}", node, 100 + index), receivers)
        agent.reload(interfaces=[*agent.config["interfaces"], {"name": "host*", "babel": False}])

    def settle():
        for a, b in itertools.combinations(range(len(KINDS)), 2):
            mesh.wait_reaches(a, b)
        for index in AGENTS:
            prober = Prober(*probers[index])
            wait_equal(lambda: disagreements(mesh, index, prober), [], f"r{index} agrees with itself")

    settle()
    survivors = [mesh.agent(index).process for index in SURVIVORS]
    before = [(process.descriptors(), process.memory("RssAnon")) for process in survivors]
    Chaos(mesh).run()
    settle()
    for process, (descriptors, memory) in zip(survivors, before):
        wait_equal(lambda: max(process.descriptors(), descriptors), descriptors, "no descriptor has leaked")
        assert process.memory("RssAnon") < memory + (512 << 10)
