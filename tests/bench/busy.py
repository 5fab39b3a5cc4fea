#!/usr/bin/python3
"""xbabel, babeld and BIRD on a busy machine, and at rest, in Markdown.

The feed keeps 200,000 IPv6 and 800,000 IPv4 routes in the kernel, and deletes and adds IPv6 ones with ip(8).
"""

import argparse
import itertools
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from signal import SIGHUP, SIGTERM, SIGUSR2

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "lab"))

from harness import Lab, Node, Port, Router, Xbabel, wait_until  # noqa: E402
from harness.faults import churning, feed_prefixes  # noqa: E402
from harness.shapes import Mesh, line  # noqa: E402

KINDS = ["xbabel", "babeld", "bird"]
SO_TIMESTAMPNS = 35


@contextmanager
def feed(lab: Lab, node: Node, rate: int) -> Iterator[None]:
    upstream = lab.host("upstream", node, 99)
    ipv6, way = feed_prefixes(200_000, 6), f"via {upstream.ip6} proto bgp"
    node.ip(*(f"route add {prefix} {way}" for prefix in ipv6))
    node.ip(*(f"route add {prefix} via {upstream.ip4} proto bgp" for prefix in feed_prefixes(800_000, 4)))
    with churning(node, ipv6, way, rate // 2):
        yield


def cpu_percent(router: Router, seconds: float) -> float:
    before = router.process.cpu_seconds()
    time.sleep(seconds)
    return 100 * (router.process.cpu_seconds() - before) / seconds


class Hellos:
    """When packets that begin with a Hello arrived on a port, by the kernel's clock."""

    def __init__(self, port: Port) -> None:
        self.times: list[float] = []
        self._socket = port.node.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x86DD))
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._socket.bind((port.name, 0x86DD))
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        try:
            while True:
                packet, [(_, _, stamp)], _, _ = self._socket.recvmsg(2000, 64)
                if packet[42:44] == struct.pack("!H", 6696) and packet[52:53] == b"\4":
                    seconds, nanoseconds = struct.unpack("qq", stamp)
                    self.times.append(seconds + nanoseconds / 1e9)
        except OSError:
            pass  # the lab has ended


def dropped_route(agent: Xbabel) -> str:
    def is_settled() -> bool:
        status = agent.show("status")
        return status["state"] == "running" and not status["fast_path"]["obstacles"]

    wait_until(is_settled, "it has read the table", 300)
    began = time.time()
    agent.node.ip("address del 198.19.98.1/24 dev spare")
    wait_until(lambda: bool(agent.lookup("203.0.113.9")["path"] != "fast"), "the fast path stands aside")
    used = time.time() - began
    wait_until(lambda: not agent.lookup("203.0.113.9")["route"], "the route is gone", 300)
    return f"a dropped route is used for {used:.2f} s and known for {time.time() - began:.1f} s"


def beside_the_feed(lab: Lab, kind: str) -> str:
    """A restart, and then a route that Linux drops with the last IPv4 address of its link."""
    mesh = line(lab, ["babeld", kind, "babeld"], hello=None, start=False)
    node, router = mesh.nodes[1], mesh.routers[1]
    spare = lab.host("spare", node, 98)
    node.ip(f"route add 203.0.113.0/24 via {spare.ip4}")
    with feed(lab, node, 500):
        for each in mesh.routers:
            each.launch()
        stream, hellos = mesh.stream(0, 2), Hellos(mesh.links[0, 1][0])
        stream.flow()
        time.sleep(30)
        router.stop(SIGUSR2 if kind == "xbabel" else SIGTERM)
        began = time.time()
        router.launch()
        time.sleep(45)
        first = min(each for each in hellos.times if each > began) - began
        text = f"{first:.1f} s to the first Hello, {stream.finish().lost:,} lost"
        return f"{text}; {dropped_route(router)}" if isinstance(router, Xbabel) else text


def cost_of_the_feed(lab: Lab, kind: str) -> str:
    mesh = line(lab, [kind, "babeld"], hello=None, start=False)
    with feed(lab, mesh.nodes[0], 20):
        for each in mesh.routers:
            each.launch()
        time.sleep(40)
        mesh.nodes[0].own("192.0.2.1")
        return f"{cpu_percent(mesh.routers[0], 30):.2f}%"


def leaving_links(lab: Lab, kind: str) -> str:
    if kind != "xbabel":
        return "no such step"
    mesh = line(lab, ["xbabel", "babeld"], start=False)
    agent = mesh.agent(0)
    mesh.nodes[0].sysctl("ipv6/conf/default/disable_ipv6", 1)
    mesh.nodes[0].ip(*(f"link add v{number} up type veth peer v{number + 500}" for number in range(500)))
    mesh_entry = {"name": "to-*", "hello_interval": 0.1}
    agent.configure(interfaces=[mesh_entry, {"name": "v*", "babel": False}])
    agent.launch("prlimit", "--nofile=1024:4096")
    wait_until(lambda: len(list(agent.pin_dir.glob("*"))) > 1000, "all links are attached", 300)
    hellos, began = Hellos(mesh.links[0, 1][1]), time.time()
    agent.configure(interfaces=[mesh_entry])
    time.sleep(1)
    agent.signal(SIGHUP)
    wait_until(lambda: len(list(agent.pin_dir.glob("*"))) < 3, "they have left", 300)
    time.sleep(1)
    gap = max(later - earlier for earlier, later in itertools.pairwise([began, *hellos.times]))
    return f"{max(0, gap - 0.1):.2f} s late"


def many_sources(lab: Lab, kind: str, count: int = 10_000) -> str:
    hub, far, other = lab.nodes("hub", "far", "other")
    ports = lab.link(hub, far)[1], lab.link(hub, other)[1]
    router = lab.router(kind, hub)
    first, second = (lab.speaker(port, router_id=bytes(7) + b"\1") for port in ports)
    unrelated = "2001:db8:77::/48"

    def has_route() -> bool:
        first.announce(unrelated)
        return hub.route(unrelated) is not None

    wait_until(has_route, "they are neighbours")
    second.announce(unrelated, metric=10)
    pairs = [f"::/0 from 2001:db8:a:{number:x}::/64" for number in range(count)]
    pairs += [f"2001:db8:d:{number:x}::/64 from 2001:db8:b:{number:x}::/64" for number in range(count)]
    for start in range(0, len(pairs), 200):
        first.announce(*pairs[start:][:200])
        time.sleep(0.05)
    wait_until(lambda: hub.ipv6_route_count() > len(pairs), "it has them all")
    wait_until(lambda: cpu_percent(router, 1) < 20, "it is idle")
    began = time.monotonic()
    first.retract(pairs[0])
    first.retract(unrelated)
    wait_until(lambda: hub.exit_for("2001:db8:77::1") == "to-other", "it fails over")
    return f"{router.process.memory('VmHWM') >> 20} MiB, {time.monotonic() - began:.2f} s"


def at_rest(lab: Lab, kind: str) -> str:
    mesh = Mesh(lab, [kind, *4 * ["babeld"]], [(0, spoke) for spoke in range(1, 5)], hello=None)
    router = mesh.routers[0]
    time.sleep(15)
    text = f"{cpu_percent(router, 32):.2f}%"
    if not isinstance(router, Xbabel):
        return text
    router.reload(interfaces=[{"name": "to-*", "dataplane": "off"}])
    time.sleep(2)
    return f"{cpu_percent(router, 32):.2f}%; {text} with the fast path"


SCENES: dict[str, tuple[str, Callable[[Lab, str], str]]] = {
    "feed": ("A restart beside the feed, with 500 changes a second", beside_the_feed),
    "cost": ("CPU beside the feed, with 20 changes a second", cost_of_the_feed),
    "links": ("The latest Hello, while 1,000 links leave the fast path", leaving_links),
    "sources": ("10,000 source-specific defaults and 10,000 other routes: memory, failover", many_sources),
    "rest": ("CPU at rest, with four neighbours and their routes", at_rest),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="+", choices=list(SCENES), default=list(SCENES))
    parser.add_argument("--daemons", nargs="+", choices=KINDS, default=KINDS)
    options = parser.parse_args()
    print("| Scene | " + " | ".join(options.daemons) + " |\n|" + "---|" * (1 + len(options.daemons)))
    for title, scene in (SCENES[name] for name in options.scenes):
        cells = []
        for kind in options.daemons:
            try:
                with Lab() as lab:
                    cells.append(scene(lab, kind))
            except AssertionError as failure:
                cells.append(str(failure).splitlines()[0])
        print("| " + " | ".join([title, *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
