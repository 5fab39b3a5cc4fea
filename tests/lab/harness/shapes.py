"""Networks that several tests and the benchmarks use."""

import ipaddress
from collections.abc import Sequence
from typing import Any

from .agent import Xbabel
from .lab import Lab
from .node import Node
from .probe import Prober
from .router import HELLO
from .speaker import Speaker
from .stream import Stream
from .wait import wait_equal


def prefixes(node: Node) -> list[str]:
    return [f"2001:db8:{node.number}::/48", f"198.18.{node.number}.0/24"]


def address(node: Node, version: int = 6) -> str:
    return f"2001:db8:{node.number}::1" if version == 6 else f"198.18.{node.number}.1"


def many_prefixes(count: int) -> list[str]:
    """Distinct /64s of 2001:db8:8000::/33, with gaps between them."""
    base = int(ipaddress.IPv6Address("2001:db8:8000::"))
    return [f"{ipaddress.IPv6Address(base + (3 * index << 64))}/64" for index in range(count)]


class Mesh:
    """Routers of the given kinds on numbered links. Each owns address() and announces prefixes()."""

    def __init__(
        self,
        lab: Lab,
        kinds: Sequence[str],
        edges: Sequence[tuple[int, int]],
        start: bool = True,
        **settings: Any,
    ) -> None:
        self.lab = lab
        self.nodes = lab.nodes(*(f"r{index}" for index in range(len(kinds))))
        self.links = {
            (a, b): lab.link(self.nodes[a], self.nodes[b], net) for net, (a, b) in enumerate(edges, 1)
        }
        self.routers = []
        for kind, node in zip(kinds, self.nodes):
            node.own(address(node, 6), address(node, 4))
            self.routers.append(lab.router(kind, node, prefixes(node), start=start, **settings))

    def agent(self, index: int) -> Xbabel:
        router = self.routers[index]
        assert isinstance(router, Xbabel)
        return router

    def stream(self, sender: int, receiver: int, version: int = 6) -> Stream:
        a, b = self.nodes[sender], self.nodes[receiver]
        return self.lab.stream(a, address(a, version), b, address(b, version))

    def wait_reaches(self, sender: int, receiver: int) -> None:
        __tracebackhide__ = True
        a, b = self.nodes[sender], self.nodes[receiver]
        for version in (6, 4):
            a.wait_reaches(address(b, version), address(a, version))


def line(lab: Lab, kinds: Sequence[str], **settings: Any) -> Mesh:
    return Mesh(lab, kinds, [(index, index + 1) for index in range(len(kinds) - 1)], **settings)


def ring(lab: Lab, kinds: Sequence[str], **settings: Any) -> Mesh:
    """Of five: from 0 to 2 the short path is through 1, and the long one, through 4 and 3, is unfeasible."""
    return Mesh(lab, kinds, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)], **settings)


def wait_on_short_path(mesh: Mesh) -> None:
    __tracebackhide__ = True
    nodes = mesh.nodes
    hops = [(0, 2, 1), (2, 0, 1), (1, 2, 2), (1, 0, 0), (4, 2, 3), (3, 2, 2), (3, 0, 4), (4, 0, 0)]
    for version in (6, 4):
        wait_equal(
            lambda: [nodes[at].exit_for(address(nodes[to], version)) for at, to, _ in hops],
            [f"to-r{via}" for _, _, via in hops],
            "the ring settles",
            timeout=120,
        )


class Hub:
    """xbabel between a sender and the gateways a, b and c, which pass nothing on. Link c has no IPv4."""

    def __init__(self, lab: Lab, dataplane: str = "auto", **keys: Any) -> None:
        self.lab = lab
        self.node = lab.node("hub")
        xdp = dataplane == "xdp"
        self.sender = lab.host("sender", self.node, 9, xdp)
        self.gateways = {
            name: lab.link(self.node, lab.node(name, forwarding=False), net, xdp=xdp)[1]
            for name, net in (("a", 1), ("b", 2), ("c", None))
        }
        self.prober = Prober(self.sender, self.gateways)
        self.agent = lab.xbabel(
            self.node,
            keys,
            interfaces=[
                {"name": "to-*", "hello_interval": HELLO, "dataplane": dataplane},
                {"name": "sender", "babel": False, "dataplane": dataplane},
            ],
        )

    def speakers(self, **settings: Any) -> dict[str, Speaker]:
        __tracebackhide__ = True
        made = {name: self.lab.speaker(port, **settings) for name, port in self.gateways.items()}
        self.agent.wait_neighbours(len(made))
        return made

    def set_update_interval(self, seconds: float) -> None:
        """A retracted route is held for 3.5 times as long."""
        mesh, sender = self.agent.config["interfaces"]
        self.agent.reload(interfaces=[{**mesh, "update_interval": seconds}, sender])

    def via(self, name: str) -> str:
        """The gateway as a next hop for ip(8), in a route of either family."""
        return f"via inet6 {self.gateways[name].link_local} dev to-{name}"

    def wait_delivers(self, expected: dict[tuple[str, str], str | None]) -> None:
        """`expected` has the gateway, or None, for each (src, dst)."""
        __tracebackhide__ = True
        pairs = list(expected)
        wait_equal(
            lambda: dict(zip(pairs, self.prober.probe(pairs))), expected, "packets go where they should"
        )
