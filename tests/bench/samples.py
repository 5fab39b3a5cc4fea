"""Measured values by scenario, measure and contender, and the figures that follow from them."""

import statistics
from dataclasses import dataclass

Samples = dict[str, dict[str, dict[str, list[float]]]]

CONTENDERS = {
    "kernel": "kernel stack",
    "baseline": "bpf_fib_lookup",
    "tries": "xbabel, index off",
    "xbabel": "xbabel",
    "xdp": "xbabel at XDP",
    "limit": "no lookup",
}
FAMILIES = {"ipv6": "IPv6", "ipv4": "IPv4"}
ROUTINGS = {"plain": "", "sources": " with sources", "rules": " behind five rules", "multipath": " multipath"}


@dataclass(frozen=True)
class Table:
    family: str
    routes: int | None  # None for the Internet table
    routing: str = "plain"

    def __str__(self) -> str:
        if self.routes is None:
            return f"Internet {FAMILIES[self.family]}"
        return f"{self.routes:,} {FAMILIES[self.family]}{ROUTINGS[self.routing]}"


TABLES = [
    table
    for family in FAMILIES
    for table in [
        *(Table(family, routes, kind) for kind in ("plain", "sources") for routes in (10, 1000, 200_000)),
        *(Table(family, 1000, kind) for kind in ("rules", "multipath")),
        Table(family, None),
    ]
]


@dataclass(frozen=True)
class Figure:
    median: float
    spread: float  # half the distance between the quartiles

    @staticmethod
    def of(values: list[float]) -> "Figure":
        if len(values) == 1:
            return Figure(values[0], 0)
        low, median, high = statistics.quantiles(values, method="inclusive")
        return Figure(median, (high - low) / 2)

    def text(self, decimals: int = 0) -> str:
        return f"{self.median:,.{decimals}f} ±{self.spread:,.{decimals}f}"


def net_costs(samples: Samples, table: Table, measure: str) -> dict[str, Figure]:
    """Each contender's time less that of dropping the packet in the same round. Empty if not measured."""
    times = samples.get(str(table), {}).get(measure, {})
    return {
        name: Figure.of([time - drop for time, drop in zip(times[name], times["drop"], strict=True)])
        for name in CONTENDERS
        if name in times
    }
