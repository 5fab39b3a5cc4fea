"""Random nested dst/src tables, and RFC 9079 §4 by brute force."""

import ipaddress
import random
from collections.abc import Mapping, Sequence

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Nest:
    """Prefixes within `top`, each inside an earlier one."""

    def __init__(self, rng: random.Random, top: str, count: int) -> None:
        self._rng = rng
        self.prefixes: list[Network] = [ipaddress.ip_network(top)]
        while len(self.prefixes) < count:
            parent = rng.choice(self.prefixes)
            length = min(parent.max_prefixlen, parent.prefixlen + rng.randint(1, parent.max_prefixlen // 6))
            child = ipaddress.ip_network(f"{self._within(parent)}/{length}", strict=False)
            if child not in self.prefixes:
                self.prefixes.append(child)

    def prefix(self) -> str:
        return str(self._rng.choice(self.prefixes))

    def address(self) -> str:
        return self._within(self._rng.choice(self.prefixes))

    def _within(self, prefix: Network) -> str:
        return str(prefix[self._rng.randrange(prefix.num_addresses)])


def _bounds(text: str) -> tuple[int, int, int]:
    prefix = ipaddress.ip_network(text)
    return prefix.prefixlen, int(prefix[0]), int(prefix[-1])


def expected_receivers(
    table: Mapping[str, str | None], probes: Sequence[tuple[str, str]]
) -> list[str | None]:
    """For each (src, dst), the value of the pair with the longest destination, then the longest source."""
    routes = []
    for pair, receiver in table.items():
        dst, _, src = pair.partition(" from ")
        routes.append((_bounds(dst), _bounds(src) if src else (0, 0, 1 << 128), receiver))
    routes.sort(key=lambda route: (route[0][0], route[1][0]), reverse=True)

    def scan(src: int, dst: int) -> str | None:
        return next((to for d, s, to in routes if d[1] <= dst <= d[2] and s[1] <= src <= s[2]), None)

    return [scan(int(ipaddress.ip_address(src)), int(ipaddress.ip_address(dst))) for src, dst in probes]
