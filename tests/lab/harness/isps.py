"""Two ISPs that accept only their own addresses, the server beyond them, and the sites that they serve."""

import select
from typing import Any

from .agent import Xbabel
from .lab import Lab
from .node import Json, Node, family_of
from .wait import PATIENCE, wait_equal

SERVER6, SERVER4 = "2001:db8:5::1", "198.18.5.1"
TARGETS = [SERVER6, "2001:db8:5::2", SERVER4, "198.18.5.2"]
# A host's address that no ISP accepts.
PRIVATE = "198.18.0.2"
# Keeps a test short, and still lets a busy machine pause for a second.
QUICK: Json = {"probe_interval": 0.25, "probe_failures": 5, "recovery_time": 0.5}

MASQUERADE = """
table ip nat {
    chain srcnat {
        type nat hook postrouting priority srcnat; ip saddr 198.18.0.0/24 oifname "wan-*" masquerade;
    }
}
table inet filter {
    chain forward {
        type filter hook forward priority filter; policy drop;
        ct state established,related accept
        iifname != "wan-*" accept
    }
}
"""


class Isp:
    """Its customer's end of the line is "wan-a" or "wan-b"."""

    def __init__(self, lab: Lab, letter: str, server: Node) -> None:
        self.letter, self.interface = letter, f"wan-{letter}"
        self._lab, self._net = lab, 1 + "ab".index(letter)
        self.block6, self.host6 = f"2001:db8:{letter}::/48", f"2001:db8:{letter}:1::2"
        network = "192.0.2" if letter == "a" else "203.0.113"
        self.block4, self.host4 = f"{network}.0/24", f"{network}.2"
        self.node = lab.node(f"isp-{letter}")
        self.upstream, far = lab.link(self.node, server, 10 + self._net)
        self.node.default_via(far)
        accepted6 = f"{self.block6}, 2001:db8:ff:{self._net}::/64"
        accepted4 = f"{self.block4}, 198.19.{self._net}.0/24"
        for prefix in accepted6.split(", "):
            server.ip(f"route add {prefix} via {self.upstream.ip6}")
        for prefix in accepted4.split(", "):
            server.ip(f"route add {prefix} via {self.upstream.ip4}")
        self.node.nft(
            f"""table inet isp {{ chain forward {{
                type filter hook forward priority 0
                iifname "customer" ip6 saddr != {{ {accepted6} }} drop
                iifname "customer" ip saddr != {{ {accepted4} }} drop
            }}; }}"""
        )

    def connect(self, router: Node) -> None:
        self.line, self.wan = self._lab.link(self.node, router, self._net, ("customer", self.interface))
        self.route_blocks()

    def route_blocks(self) -> None:
        self.node.ip(
            f"route replace {self.block6} via {self.wan.ip6}",
            f"route replace {self.block4} via {self.wan.ip4}",
        )

    def give_defaults(self, metric: int) -> None:
        """As a DHCP client would. Linux turns an IPv6 metric of 0 into 1024."""
        self.wan.node.ip(
            f"route add ::/0 via {self.line.link_local} dev {self.interface} proto ra metric {metric}",
            f"route add 0.0.0.0/0 via {self.line.ip4} proto dhcp metric {metric}",
        )

    def uplink(self, **keys: Any) -> Json:
        return {"interface": self.interface, "sources": [self.block6, self.block4], "probe": TARGETS, **keys}

    def fail(self) -> None:
        """Beyond the first hop, and in silence."""
        self.upstream.silence()

    def mend(self) -> None:
        self.upstream.heal()


class Internet:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.server = lab.node("server", forwarding=False)
        self.server.own(*TARGETS)
        self.a, self.b = self.isps = [Isp(lab, letter, self.server) for letter in "ab"]

    def add_laptop(self, gateway: Node) -> Node:
        """It has each ISP's addresses and a private one. The gateway's end is "lan"."""
        laptop = self.lab.node("laptop", forwarding=False)
        self.lab.link(gateway, laptop, names=("lan", "eth0"))
        for address in (self.a.host6, self.b.host6, self.a.host4, self.b.host4, PRIVATE):
            length = "64 nodad" if ":" in address else "24"
            laptop.ip(f"address add {address}/{length} dev eth0")
            gateway.ip(f"address add {address[:-1]}1/{length} dev lan")
        laptop.ip(f"route add ::/0 via {self.a.host6[:-1]}1", f"route add 0.0.0.0/0 via {PRIVATE[:-1]}1")
        return laptop

    def seen_from(self, sender: Node, src: str, timeout: float = PATIENCE) -> str | None:
        """The address from which the server gets a new connection's first packet, if it does."""
        with self.server.socket(family_of(src)) as server, sender.socket(family_of(src)) as client:
            server.bind((SERVER6 if ":" in src else SERVER4, 0))
            client.bind((src, 0))
            client.sendto(b"hello", server.getsockname())
            return str(server.recvfrom(16)[1][0]) if select.select([server], [], [], timeout)[0] else None

    def wait_seen_from(self, sender: Node, src: str, seen: str) -> None:
        __tracebackhide__ = True
        wait_equal(lambda: self.seen_from(sender, src, 0.1), seen, f"what the server sees of {src}")

    def wait_sources_work(self, laptop: Node, *isps: Isp) -> None:
        """Each ISP drops the other's addresses, so an answer shows the way."""
        __tracebackhide__ = True
        for isp in isps or self.isps:
            laptop.wait_reaches(SERVER6, isp.host6)
            laptop.wait_reaches(SERVER4, isp.host4)


class OneRouter(Internet):
    """A gateway with both ISPs, which masquerades and checks reverse paths. Its kernel prefers ISP B."""

    def __init__(self, lab: Lab, timers: Json = QUICK, start: bool = True, **keys: Any) -> None:
        super().__init__(lab)
        self.router = lab.node("router")
        self.router.sysctl("ipv4/conf/all/rp_filter", 1)
        self.router.nft(MASQUERADE)
        self.laptop = self.add_laptop(self.router)
        for isp, metric in ((self.a, 2000), (self.b, 0)):
            isp.connect(self.router)
            isp.give_defaults(metric)
        config = {
            "interfaces": [{"name": "lan", "babel": False}, {"name": "to-*", "hello_interval": 1}],
            "uplinks": [isp.uplink(**timers) for isp in self.isps],
        }
        self.agent = lab.xbabel(self.router, {**config, **keys}, start)


class TwoRouters(Internet):
    """laptop - core, and from there an edge router for each ISP. Both masquerade, and A is preferred."""

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        core = lab.node("core")
        self.laptop = self.add_laptop(core)
        # Babel's own probation would keep a default that returns waiting for half a minute.
        self.core = lab.xbabel(core, filters={"redistribute": [{"interface": "lan"}]}, smoothing_half_life=0)
        self.edges = []
        for isp, metric in ((self.a, 0), (self.b, 500)):
            edge = lab.node(f"edge-{isp.letter}")
            edge.nft(MASQUERADE)
            lab.link(core, edge)
            isp.connect(edge)
            isp.give_defaults(0)
            uplink = isp.uplink(**QUICK, metric=metric)
            uplink["sources"].append("0.0.0.0/0")
            self.edges.append(lab.xbabel(edge, uplinks=[uplink], smoothing_half_life=0))


def states(agent: Xbabel) -> dict[str, str]:
    """By interface: one word if both families agree, and otherwise IPv6's and IPv4's."""
    words: dict[str, list[str]] = {}
    for row in agent.show("uplinks"):
        words.setdefault(row["interface"], []).append(row["state"])
    return {interface: "/".join(dict.fromkeys(each)) for interface, each in words.items()}


def wait_states(agent: Xbabel, *expected: str) -> None:
    __tracebackhide__ = True
    wait_equal(lambda: tuple(states(agent).values()), expected, f"the uplinks of {agent}")


def wait_probed(agent: Xbabel, rounds: int = 8) -> None:
    """Lets at least this many rounds of probes begin on each uplink."""
    __tracebackhide__ = True

    def begun() -> list[int]:
        return [row["rounds"] for row in agent.show("uplinks") if row["probes_from"] or row["targets"]]

    start = begun()
    wait_equal(lambda: all(now >= then + rounds for now, then in zip(begun(), start)), True, "probes go on")
