"""Changes to a random machine: routes and their attributes, rules, sysctls, qdiscs and links.

The kernel refuses some of them, on both machines alike.
"""

from random import Random

from ..node import Json
from .addresses import COVERING, DESTINATIONS, LINKS, SOURCES, TABLES, address_on, network
from .twin import Command, wire_of

_SYSCTLS = {
    "ipv4/conf/all/rp_filter": [0, 0, 1, 2],
    "ipv4/conf/{link}/rp_filter": [0, 1, 2],
    "ipv4/conf/all/src_valid_mark": [0, 1],
    "ipv4/conf/{link}/accept_local": [0, 1],
    "ipv4/conf/{link}/send_redirects": [0, 1],
    "ipv4/conf/{link}/forwarding": [1, 1, 1, 0],
    "ipv4/conf/all/ignore_routes_with_linkdown": [0, 1],
    "ipv6/conf/all/ignore_routes_with_linkdown": [0, 1],
    "ipv6/conf/{link}/mtu": [1280, 1400],
    "ipv4/ip_forward_update_priority": [0, 1],
    "ipv4/ip_forward_use_pmtu": [0, 0, 0, 1],
    "ipv4/fib_multipath_hash_policy": [0, 1, 2, 3],
    "ipv6/fib_multipath_hash_policy": [0, 1, 2, 3],
    "ipv4/fib_multipath_use_neigh": [0, 1],
    "ipv4/nexthop_compat_mode": [0, 1],
}


def shaper(device: str) -> list[Command]:
    """HTB takes a packet's priority for its class if it is one, and else asks its filters."""
    commands = [f"qdisc replace dev {device} root handle 1: htb default 1"]
    commands += [
        f"class add dev {device} parent 1: classid 1:{n} htb rate 1gbit quantum 2000" for n in (1, 2, 3)
    ]
    commands += [
        f"filter add dev {device} parent 1: protocol ip u32 match {match} classid 1:{n}"
        for match, n in (("ip tos 0x10 0xff", 2), ("ip tos 0xb8 0xfc", 2), ("mark 1 1", 3))
    ]
    return [("tc", command) for command in commands]


class RandomChanges:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._undo: list[Command] = []

    def next(self) -> list[Command]:
        kinds = [self._route] * 10 + [self._rule] * 6 + [self._removal] * 3 + [self._sysctl] * 4
        return self._random.choice([*kinds, self._nexthop_group, self._shaper, self._ingress, self._link])()

    def static_routes(self) -> list[Json]:
        """Source-specific ones, for xbabel to install."""
        routes = {}
        for _ in range(self._random.randrange(5)):
            version = self._version()
            pair = self._destination(version), self._source(version)
            link = self._random.choice(LINKS)
            routes[pair] = {
                "dst": pair[0],
                "src": pair[1],
                "via": address_on(link, 3, version),
                "interface": link,
            }
        return list(routes.values())

    def _version(self) -> int:
        return self._random.choice([4, 6])

    def _chance(self, probability: float, text: str) -> str:
        return text if self._random.random() < probability else ""

    def _device(self) -> str:
        return self._random.choice(LINKS)

    def _destination(self, version: int) -> str:
        return self._random.choice(
            [COVERING[version][0], *COVERING[version], *map(network, DESTINATIONS[version])]
        )

    def _source(self, version: int) -> str:
        return network(SOURCES[version][self._device()])

    def _gateway(self, version: int) -> str:
        link = self._random.choice(LINKS)
        family, of_gateway = ("inet6", 6) if version == 4 and self._random.random() < 0.1 else ("", version)
        return f"via {family} {address_on(link, self._random.choice([2, 3]), of_gateway)} dev {link}"

    def _added(self, version: int, kind: str, verb: str, text: str) -> Command:
        self._undo.append(("ip", f"-{version} {kind} del {text}"))
        return "ip", f"-{version} {kind} {verb} {text}"

    def _route(self) -> list[Command]:
        random, version = self._random, self._version()
        dst = self._destination(version) if random.random() < 0.85 else self._source(version)
        key = f"{dst} table {random.choice(TABLES)} metric {random.choice([10, 20, 3000])}"
        key += (
            self._chance(0.1, f" from {self._source(6)}") if version == 6 else self._chance(0.04, " tos 0x10")
        )
        attributes = self._chance(
            0.15, random.choice(["mtu 1300", "mtu lock 1300", "mtu lock 0", "advmss 1200 hoplimit 9"])
        )
        attributes += (
            self._chance(0.2, " pref " + random.choice(["low", "high"]))
            if version == 6
            else self._chance(0.03, " realm 5")
        )
        way = random.choices(["gateway", "device", "multipath", "type"], [10, 1, 3, 3])[0]
        if way == "type":
            kind = random.choice(["unreachable", "prohibit", "blackhole", "throw", "throw", "local"])
            text = f"{kind} {key} {'dev lo' if kind == 'local' else ''}"
        elif way == "device":
            dst = network(random.choice(DESTINATIONS[version]))
            text = f"{dst} table {random.choice(TABLES)} dev {self._device()}"
        elif way == "multipath":
            hops = [
                f"nexthop {self._gateway(version)} weight {random.randint(1, 3)}"
                for _ in range(random.randint(2, 4))
            ]
            text = f"{key} {attributes} {' '.join(hops)}"
        else:
            text = f"{key} {attributes} {self._gateway(version)}"
        return [self._added(version, "route", random.choice(["replace", "replace", "append"]), text)]

    def _nexthop_group(self) -> list[Command]:
        random, version = self._random, self._version()
        links = {number: random.choice(LINKS) for number in random.sample(range(1, 6), random.randint(1, 3))}
        group, destination = random.choice([50, 51]), self._destination(version)
        # IPv6 routes share a nexthop object only if they are equally long. Linux judges suppress_prefixlength
        # by the route that used the object first on that CPU, so two machines would differ by chance.
        base = 400 if version == 4 else 600 + 1000 * int(destination.split("/")[1])
        members, group = [base + number for number in links], base + group
        commands = [
            ("ip", f"nexthop replace id {base + number} via {address_on(link, 3, version)} dev {link}")
            for number, link in links.items()
        ]
        commands.append(("ip", f"nexthop replace id {group} group {'/'.join(map(str, members))}"))
        self._undo.append(("ip", f"nexthop del id {members[0]}"))
        key = f"{destination} table {random.choice(TABLES)} metric 15"
        text = f"{key} nhid {random.choice([group, members[0]])}"
        return [*commands, self._added(version, "route", "replace", text)]

    def _rule(self) -> list[Command]:
        random, version = self._random, self._version()
        rare = [
            "tos 0x10",
            "ipproto udp",
            "dport 443",
            "sport 1024-30000",
            "oif lan1",
            "uidrange 0-0",
            "uidrange 9-9",
            "iif lo",
            "tun_id 7",
        ]
        selectors = [
            self._chance(0.12, "not"),
            self._chance(0.35, f"from {self._source(version)}"),
            self._chance(0.25, f"to {self._destination(version)}"),
            self._chance(0.25, f"iif {self._device()}"),
            self._chance(0.2, f"fwmark {random.choice(['1', '2', '1/1', '0/2'])}"),
            self._chance(0.12, random.choice(rare)),
        ]
        priorities = [100, 200, 300, 400, 32765, 40000]
        suppression = random.choice(
            [f"suppress_prefixlength {length}" for length in (0, 0, 1, 8, 16, 34)] + ["suppress_ifgroup 0"]
        )
        lookup = f"lookup {random.choice(TABLES)} {self._chance(0.25, suppression)}"
        other = random.choice(
            [f"goto {random.choice([*priorities, 32766])}"] * 3 + ["nop", "prohibit", "blackhole"]
        )
        action = lookup if random.random() < 0.8 or not any(selectors[1:]) else other
        return [
            self._added(
                version, "rule", "add", f"pref {random.choice(priorities)} {' '.join(selectors)} {action}"
            )
        ]

    def _removal(self) -> list[Command]:
        return [self._undo.pop(self._random.randrange(len(self._undo)))] if self._undo else []

    def _sysctl(self) -> list[Command]:
        key = self._random.choice(list(_SYSCTLS))
        return [("sysctl", f"{key.format(link=self._device())}={self._random.choice(_SYSCTLS[key])}")]

    def _shaper(self) -> list[Command]:
        return shaper(self._device())

    def _ingress(self) -> list[Command]:
        """A chain on the wire beneath a link marks packets without closing that link to the fast path."""
        link, statement = self._random.choice(LINKS), self._random.choice(
            ["meta mark set 1", "meta mark set 3", "meta priority set 1:3", "drop"]
        )
        device = self._random.choice([link, wire_of(link), wire_of(link)])
        self._undo.append(("nft", f"delete table netdev {device}"))
        chain = f"type filter hook ingress device {device} priority 0 ; th dport 443 {statement} ;"
        return [("nft", f"table netdev {device} {{ chain c {{ {chain} }} ; }}")]

    def _link(self) -> list[Command]:
        link = self._device()
        device = self._random.choice([link, link, wire_of(link)])
        if self._random.random() < 0.5:
            return [("ip", f"link set {device} mtu {self._random.choice([1340, 1400, 1450])}")]
        self._undo += [("hosts", f"link set {device} up")] * 3
        return [("hosts", f"link set {device} down")]
