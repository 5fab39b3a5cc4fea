"""Scenes on bad links, for scenes.py: loss, flapping, loops, the cost of events, and a large hub at rest."""

import itertools
import random
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from signal import SIGKILL, SIGTERM, SIGUSR2

from harness import Bird, Lab, Node, Port, Router, wait_equal, wait_until
from harness.shapes import Mesh, address, prefixes, ring, wait_on_short_path

PREFIX = "2001:db8:77::/48"
HOST = "2001:db8:77::1"
# Longer than the probation of a new link, so that the event meets a network at rest.
REST = 45
COUNTER = "table inet count { chain out { type filter hook output priority 0; udp dport 6696 counter; }; }"


def start(lab: Lab, kind: str, node: Node, announce: Sequence[str] = (), link: str = "wired") -> Router:
    """At default timers. `link` is "wired", "wireless", or "echoing" for wired without split horizon."""
    if kind == "babeld":
        options = {"wireless": "type wireless", "echoing": "split-horizon false"}.get(link, "")
        return lab.babeld(node, announce=announce, hello=None, options=options)
    if kind == "bird":
        options = "type wireless;" if link == "wireless" else ""
        return lab.bird(node, announce=announce, hello=None, options=options)
    link_type = "wireless" if link == "wireless" else "wired"
    interfaces = [{"name": "to-*", "dataplane": "off", "split_horizon": link == "wired", "type": link_type}]
    return lab.xbabel(node, interfaces=interfaces, announce=[{"dst": prefix} for prefix in announce])


class Traffic:
    """Datagrams between pairs of nodes, sent by whoever waits."""

    def __init__(self, pairs: Sequence[tuple[Node, Node]]) -> None:
        self._flows = []
        for sender, receiver in pairs:
            out, into = sender.socket(), receiver.socket()
            out.bind((address(sender), 0))
            into.bind((address(receiver), 0))
            for each in (out, into):
                each.setblocking(False)
            self._flows.append((out, into))
        self.sent = self.arrived = 0

    def run(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for out, into in self._flows:
                self.sent += 1
                try:
                    out.sendto(b"x", into.getsockname())
                except OSError:
                    pass  # no route
            time.sleep(0.1)
            for _, into in self._flows:
                try:
                    while into.recv(8):
                        self.arrived += 1
                except BlockingIOError:
                    pass

    @property
    def percent_lost(self) -> float:
        return 100 * (1 - self.arrived / self.sent)


def triangle(lab: Lab, kind: str) -> tuple[Mesh, tuple[Port, Port]]:
    mesh = Mesh(lab, [kind] * 3, [(0, 2), (0, 1), (1, 2)], hello=None)
    wait_equal(
        lambda: mesh.nodes[0].exit_for(address(mesh.nodes[2])), "to-r2", "the direct link is used", 180
    )
    time.sleep(REST)
    return mesh, mesh.links[0, 2]


def lossy_link(lab: Lab, kind: str) -> float:
    mesh, ends = triangle(lab, kind)
    for end in ends:
        end.drop_incoming("numgen random mod 100 < 40")
    time.sleep(60)
    traffic = Traffic([(mesh.nodes[0], mesh.nodes[2])])
    traffic.run(180)
    return traffic.percent_lost


def flapping_link(lab: Lab, kind: str) -> float:
    mesh, ends = triangle(lab, kind)
    pair = [(mesh.nodes[0], mesh.nodes[2])]
    first, later = Traffic(pair), Traffic(pair)
    for traffic in [first] + [later] * 7:
        ends[1].silence()
        traffic.run(15)
        ends[1].heal()
        traffic.run(15)
    return later.percent_lost


def radio_grid(lab: Lab, loss: Callable[[float], int]) -> tuple[list[Node], list[Port]]:
    """Four rows of four on one channel. `loss` gives the percentage for a distance."""
    nodes = lab.nodes(*(f"r{index}" for index in range(16)))
    ports = lab.bridge("air", nodes)
    for here, port in enumerate(ports):
        port.node.own(address(port.node))
        rules = []
        for there, other in enumerate(ports):
            percent = loss(abs(complex(*divmod(here, 4)) - complex(*divmod(there, 4))))
            if there != here and percent < 100:
                # As on a real radio, the link layer's retries are not what loses neighbour discovery.
                rules.append(f"ether saddr {other.mac} meta l4proto ipv6-icmp accept")
                rules.append(f"ether saddr {other.mac} numgen random mod 100 >= {percent} accept")
        hook = f'type filter hook ingress device "{port.name}" priority 0; policy drop'
        port.node.nft(f"table netdev air {{ chain range {{ {hook}; {'; '.join(rules)}; }}; }}")
    return nodes, ports


def lossy_mesh(lab: Lab, kind: str) -> float:
    """Every 30 s one of the routers that are not corners falls silent, and the one before returns."""
    nodes, ports = radio_grid(lab, lambda far: 5 if far <= 1 else 30 if far < 2 else 70 if far == 2 else 100)
    for node in nodes:
        start(lab, kind, node, prefixes(node)[:1], "wireless")
    time.sleep(60)
    traffic = Traffic([(nodes[a], nodes[b]) for a, b in itertools.permutations((0, 3, 12, 15), 2)])
    for index in random.Random(1).sample([1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 13, 14], 8):
        ports[index].silence()
        traffic.run(30)
        ports[index].heal()
    return 100 - traffic.percent_lost


def seconds_of_loop(a: Node, b: Node, patience: float = 60) -> float:
    """For how long each of the two sends the prefix to the other."""
    looping = 0.0
    last = began = time.monotonic()
    while last < began + patience:
        time.sleep(0.2)
        loops = a.exit_for(HOST) == f"to-{b}" and b.exit_for(HOST) == f"to-{a}"
        looping += (time.monotonic() - last) * loops
        last = time.monotonic()
    return looping


def reboot(lab: Lab, kind: str) -> float:
    near, middle, far = lab.nodes("a", "m", "z")
    lab.link(near, middle)
    gone = lab.link(middle, far)[1]
    start(lab, kind, near, link="echoing")
    router = start(lab, kind, middle, prefixes(middle), "echoing")
    start(lab, kind, far, [PREFIX])
    wait_until(lambda: near.route(PREFIX), "the prefix is relayed", 120)
    time.sleep(20)
    router.stop(SIGUSR2 if kind == "xbabel" else SIGKILL)
    middle.ip("-6 route flush proto 42", "-6 route flush proto bird")
    gone.down()
    router.launch()
    return seconds_of_loop(near, middle, 180)


def withdrawal(lab: Lab, kind: str) -> float:
    here, there = lab.nodes("here", "there")
    far_end = lab.link(here, there)[1]
    route = f"{PREFIX} dev lo proto 77"
    here.ip(f"route add {route}")
    if kind == "xbabel":
        lab.xbabel(here, interfaces=[{"name": "to-*"}], filters={"redistribute": [{"protocol": 77}]})
    router = None if kind == "xbabel" else start(lab, kind, here, [PREFIX] if kind == "bird" else [])
    start(lab, kind, there, ["::/0"])
    wait_until(lambda: there.route(PREFIX) and here.route("::/0"), "both have learnt", 120)
    time.sleep(20)
    far_end.drop_incoming()
    here.ip(f"route del {route}")
    if isinstance(router, Bird):
        router.birdc("disable static1")
    looping = seconds_of_loop(here, there, 1)
    far_end.heal()
    return looping + seconds_of_loop(here, there)


def held_stop(lab: Lab, kind: str) -> float:
    """An xbabel asks routers of this kind to wait, and falls silent. Seconds until they take a detour."""
    mesh = ring(lab, [kind, "xbabel", kind, kind, kind], hello=None)
    wait_on_short_path(mesh)
    time.sleep(REST)
    mesh.routers[1].stop(SIGUSR2)
    began = time.monotonic()
    for port in mesh.nodes[1].ports.values():
        port.silence()
    wait_equal(lambda: mesh.nodes[0].exit_for(address(mesh.nodes[2])), "to-r4", "the detour is taken", 180)
    return time.monotonic() - began


def bounce(lab: Lab, kind: str) -> float:
    """The carrier goes for 0.3 s beside a router of this kind. Seconds until an xbabel has its route."""
    here, there = lab.nodes("here", "there")
    near_end = lab.link(here, there)[0]
    start(lab, "xbabel", here)
    start(lab, kind, there, [PREFIX])
    wait_until(lambda: here.route(PREFIX), "the prefix is learnt")
    time.sleep(20)
    near_end.down()
    time.sleep(0.3)
    near_end.up()
    began = time.monotonic()
    wait_until(lambda: here.route(PREFIX), "the prefix is back")
    return time.monotonic() - began


def babel_bytes(nodes: Sequence[Node]) -> int:
    """Whole IPv6 packets that the nodes have sent to the Babel port."""
    listings = (node.run("nft", "list", "table", "inet", "count").stdout for node in nodes)
    return sum(int(listing.split(" bytes ")[1].split()[0]) for listing in listings)


def rate_during(nodes: Sequence[Node], event: Callable[[], object], seconds: float) -> float:
    for node in nodes:
        node.nft(COUNTER)
    began = time.monotonic()
    event()
    time.sleep(seconds - (time.monotonic() - began))
    return babel_bytes(nodes) / (time.monotonic() - began) / 1000


def router_joins(lab: Lab, kind: str) -> float:
    nodes = lab.nodes(*(f"r{index}" for index in range(25)))
    lab.bridge("lan", nodes)
    for node in nodes[1:]:
        start(lab, kind, node, prefixes(node)[:1])
    time.sleep(REST)
    return rate_during(nodes, lambda: start(lab, kind, nodes[0], prefixes(nodes[0])[:1]), 15)


def router_leaves(lab: Lab, kind: str) -> float:
    nodes, _ = radio_grid(lab, lambda far: 10 if far < 2 else 100)
    routers = [start(lab, kind, node, prefixes(node)[:1], "wireless") for node in nodes]
    time.sleep(60)
    return rate_during(nodes, lambda: routers[5].stop(SIGTERM), 30)


def idle_hub(lab: Lab, kind: str) -> float:
    """One xbabel is at the far end of all 200 links. Fails if an xbabel hub writes to its state directory."""
    hub, spokes = lab.nodes("hub", "spokes")
    for number in range(200):
        lab.link(hub, spokes, names=(f"to-{number}", f"to-{number}"))
    start(lab, "xbabel", spokes)
    router = lab.router(kind, hub, hello=None)
    time.sleep(REST)

    def stamps() -> list[int]:
        return [path.stat().st_mtime_ns for path in sorted(Path(hub.directory).glob("state/*"))]

    before, began, used = stamps(), time.monotonic(), router.process.cpu_seconds()
    time.sleep(30)
    assert stamps() == before, "the hub wrote to its disk"
    return 100 * (router.process.cpu_seconds() - used) / (time.monotonic() - began)
