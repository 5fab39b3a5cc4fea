"""The differential rig: two routers that are alike but for the fast path, and that get the same packets."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from random import Random
from typing import Any

from ..lab import Lab
from ..wait import wait_equal
from .addresses import LINKS, address_on, server_address
from .conversation import Conversation, End
from .observe import classes_of, client_port, conntrack_of, counters_of, describe, is_tcp_or_udp
from .twin import Command, Twin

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


class Rig:
    def __init__(self, lab: Lab, seed: int) -> None:
        """An odd seed forwards by XDP, and an even one by tc."""
        self.random = Random(seed)
        self.xdp = seed % 2 == 1
        self.plain = Twin(lab, "plain", "off")
        self.fast = Twin(lab, "fast", "xdp" if self.xdp else "tc")
        self.twins = self.plain, self.fast
        self._ports = itertools.count(20000)
        self._classes_before: list[Counter[str]] = [Counter(), Counter()]

    def build_link(self, link: str, kind: str) -> None:
        print(f"{link} becomes {kind}")
        for twin in self.twins:
            twin.build_link(link, kind, self.xdp)

    def run(self, *commands: Command) -> None:
        """The kernel may refuse one, on both routers alike."""
        for command in commands:
            taken = [twin.run(command) for twin in self.twins]
            if any(taken):
                print(*command, "" if all(taken) else taken)

    def make_gateways(self, rules: str, kinds: Mapping[str, str] = {}, **settings: Any) -> None:
        """With wan0 as the way out, and flow offload on the fast twin."""
        for link in LINKS:
            self.build_link(link, kinds.get(link, "veth"))
        for twin in self.twins:
            for version, everything in ((4, "0.0.0.0/0"), (6, "::/0")):
                twin.router.ip(
                    f"route add {everything} via {address_on('wan0', 2, version)}",
                    f"route add {server_address(version)} via {address_on('wan1', 2, version)} table 100",
                )
            twin.router.nft(rules)
        interfaces = [{**self.fast.agent.config["interfaces"][0], "name": link} for link in LINKS]
        self.fast.agent.configure(interfaces=interfaces, **{"flow_offload": "auto", **settings})
        self.fast.agent.start()

    def wait_judged(self) -> None:
        agent = self.fast.agent
        wait_equal(lambda: agent.show("status")["fast_path"]["flow_offload"] == "judging", False, "judging")

    def connect(self, tcp: bool, translates: bool) -> Conversation:
        version = self.random.choice([4, 6])
        link = self.random.choice(["lan0", "lan0", "lan1", "wan0"])
        targets = [(address_on(lan, 3, version), 0) for lan in ("lan0", "lan1") if lan != link]
        if link != "wan0":
            targets += 2 * [(server_address(version), 0)]
        if translates:
            targets.append((address_on("wan0", 1, version), 8080))
        address, port = self.random.choice(targets)
        own = address_on(link, 2, version), next(self._ports)
        client = End(link, own, (address, port or self.random.randint(80, 83)))
        return Conversation(self.random, self.twins, tcp, client)

    def accelerated(self) -> int:
        return self.plain.router.kernel_forwarded() - self.fast.router.kernel_forwarded()

    def forget_packets(self) -> None:
        for twin in self.twins:
            twin.arrivals.clear()
        self._classes_before = [classes_of(twin) for twin in self.twins]

    def frame_differences(self, matters: Callable[[bytes], bool] = is_tcp_or_udp) -> list[str]:
        """Since forget_packets(), like the next."""
        for twin in self.twins:
            twin.collect()
        plain, fast = (Counter(each for each in twin.arrivals if matters(each[1])) for twin in self.twins)
        return [
            f"only {name} sent on {link}: {describe(frame)}"
            for name, surplus in (("fast", fast - plain), ("plain", plain - fast))
            for link, frame in list(surplus)[:4]
        ]

    def class_differences(self, with_default: bool) -> list[str]:
        """The default class, 1:1, also gets what a router sends by itself."""
        counts = (classes_of(twin) - before for twin, before in zip(self.twins, self._classes_before))
        plain, fast = ({k: v for k, v in each.items() if with_default or k[-3:] != "1:1"} for each in counts)
        return _differences(plain, fast)

    def entry_differences(self, lateness: Callable[[int], float] | None) -> list[str]:
        """An entry of the fast twin may last longer by the `lateness` for its client's port, and no less.

        Without that, only states and marks count.
        """
        fast_before, plain, fast = (conntrack_of(twin) for twin in (self.fast, self.plain, self.fast))
        found = []
        for key in plain.keys() | fast.keys():
            own, early, late = plain.get(key), fast_before.get(key), fast.get(key)
            seconds = [each.seconds if each else 0 for each in (own, early, late)]
            # conntrack rounds down to whole seconds.
            if lateness:
                in_time = seconds[1] + 1 >= seconds[0] >= seconds[2] - 1 - lateness(client_port(key))
            else:
                in_time = bool(own) == bool(late) or max(seconds) < 5
            if not in_time or (own and late and (own.state, own.mark) != (late.state, late.mark)):
                found.append(f"{key}: {own} without offload, and {late} with it")
        return found

    def differences(self, lateness: Callable[[int], float] | None) -> list[str]:
        """For gateways."""
        counters = _differences(*map(counters_of, self.twins))
        packets = self.frame_differences() + self.class_differences(False)
        return packets + counters + self.entry_differences(lateness)


def _differences(plain: Mapping[str, object], fast: Mapping[str, object]) -> list[str]:
    keys = sorted(key for key in plain.keys() | fast.keys() if plain.get(key) != fast.get(key))
    return [f"{key}: {plain.get(key)} on the plain twin, and {fast.get(key)} on the fast one" for key in keys]
