"""Measured values by scenario, measure and contender, and the figures that follow from them."""

import statistics
from dataclasses import dataclass

Samples = dict[str, dict[str, dict[str, list[float]]]]

CONTENDERS = {
    "kernel": "kernel stack",
    "baseline": "bpf_fib_lookup",
    "tries": "xbabel, index off",
    "xbabel": "xbabel",
    "limit": "no lookup",
}
FAMILIES = {"ipv6": "IPv6", "ipv4": "IPv4"}


@dataclass(frozen=True)
class Table:
    family: str
    routes: int | None  # None for the Internet table
    sources: bool = False

    def __str__(self) -> str:
        if self.routes is None:
            return f"Internet {FAMILIES[self.family]}"
        return f"{self.routes:,} {FAMILIES[self.family]}" + (" with sources" if self.sources else "")


TABLES = [
    table
    for family in FAMILIES
    for table in [
        *(Table(family, routes, sources) for sources in (False, True) for routes in (10, 1000, 200_000)),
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
