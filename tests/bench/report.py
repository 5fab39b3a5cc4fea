"""Markdown tables of the samples, and of how they stand against the project's targets."""

from collections.abc import Iterator, Sequence

from samples import CONTENDERS, TABLES, Figure, Samples, Table, net_costs

RIVALS = {"program": "baseline", "veth": "kernel"}

SPEED_TARGETS = [
    ("program", 4.0, [Table("ipv6", 10), Table("ipv6", 1000)]),
    ("program", 3.0, [Table("ipv6", 10, True), Table("ipv6", 1000, True)]),
    ("program", 10.0, [Table("ipv6", None), Table("ipv4", None)]),
    ("program", 2.0, [table for table in TABLES if table.family == "ipv4" and table.routes]),
    ("veth", 1.8, [Table("ipv6", 1000), Table("ipv4", 1000)]),
    ("veth", 5.0, [Table("ipv6", 200_000), Table("ipv4", 200_000)]),
]


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def gain(samples: Samples, table: Table, measure: str) -> float | None:
    costs = net_costs(samples, table, measure)
    return costs[RIVALS[measure]].median / costs["xbabel"].median if costs else None


def cost_table(samples: Samples, measure: str) -> str:
    names = [name for name in CONTENDERS if measure == "veth" or name != "kernel"]
    rows = [
        [str(table), *(costs[name].text() for name in names), f"{gain(samples, table, measure):.1f}x"]
        for table in TABLES
        if (costs := net_costs(samples, table, measure))
    ]
    return markdown(["Routes", *(CONTENDERS[name] for name in names), "Gain"], rows)


def row(measure: str, target: str, measured: str, met: bool) -> list[str]:
    return [measure, target, measured, "yes" if met else "**no**"]


def speed_rows(samples: Samples) -> Iterator[list[str]]:
    for measure, target, tables in SPEED_TARGETS:
        gains = {str(table): value for table in tables if (value := gain(samples, table, measure))}
        if len(gains) > 2:
            gains = {"the worst of the other IPv4 tables": min(gains.values())}
        for name, value in gains.items():
            title = "Program time" if measure == "program" else "Cost over veth"
            yield row(f"{title}, {name}", f"{target:g}x", f"{value:.2f}x", value >= target)


def change_rows(samples: Samples) -> Iterator[list[str]]:
    if "changes" not in samples:
        return
    change, load = samples["changes"]["change"], samples["changes"]["load"]
    small, large = (Figure.of([time / 1000 for time in change[size]]) for size in ("small", "large"))
    ratio = large.median / small.median
    measured = f"{ratio:.1f}x ({large.text(1)} against {small.text(1)} µs)"
    yield row("One route change, Internet table against 1,000 routes", "at most 3x", measured, ratio <= 3)
    for order in ("sorted", "shuffled"):
        seconds = load[order][0]
        yield row(f"Loading the Internet table, {order}", "10 s", f"{seconds:.1f} s", seconds <= 10)
    memory = load["mebibytes"][0]
    yield row("Its tries and index", "300 MiB", f"{memory:.0f} MiB", memory <= 300)


def agent_rows(samples: Samples) -> Iterator[list[str]]:
    if "agent" not in samples:
        return
    tcp, memory = samples["agent"]["tcp"], samples["agent"]["idle"]["mebibytes"][0]
    fast, kernel = Figure.of(tcp["auto"]), Figure.of(tcp["off"])
    ratio = Figure.of([ours / theirs for ours, theirs in zip(tcp["auto"], tcp["off"], strict=True)])
    measured = f"{ratio.text(2)} times ({fast.median:.1f} against {kernel.median:.1f} Gbit/s)"
    yield row("Bulk TCP in `auto` mode", "not below the kernel", measured, ratio.median >= 1)
    yield row("An idle agent, maps included", "32 MiB", f"{memory:.0f} MiB", memory <= 32)


def report(samples: Samples) -> str:
    targets = [*speed_rows(samples), *change_rows(samples), *agent_rows(samples)]
    return "\n\n".join(
        [
            "Targets",
            markdown(["Measure", "Target", "Measured", "Met"], targets),
            "Program time, in ns a packet; the gain is against bpf_fib_lookup",
            cost_table(samples, "program"),
            "Cost over veth, in ns a packet; the gain is against the kernel stack",
            cost_table(samples, "veth"),
        ]
    )
