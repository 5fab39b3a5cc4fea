"""Markdown tables of the samples."""

from collections.abc import Iterator, Sequence

from samples import CONTENDERS, TABLES, Figure, Samples, Table, net_costs

RIVALS = {"program": "baseline", "veth": "kernel"}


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


def change_rows(samples: Samples) -> Iterator[list[str]]:
    if "changes" not in samples:
        return
    change, load = samples["changes"]["change"], samples["changes"]["load"]
    for size, where in (("small", "among 1,000 routes"), ("large", "in the Internet table")):
        yield [f"One route change {where}", f"{Figure.of([time / 1000 for time in change[size]]).text(1)} µs"]
    for order in ("sorted", "shuffled"):
        yield [f"Loading the Internet table, {order}", f"{load[order][0]:.1f} s"]
    yield ["Its tries and index", f"{load['mebibytes'][0]:.0f} MiB"]


def agent_rows(samples: Samples) -> Iterator[list[str]]:
    if "agent" not in samples:
        return
    tcp, memory = samples["agent"]["tcp"], samples["agent"]["idle"]["mebibytes"][0]
    fast, kernel = Figure.of(tcp["auto"]), Figure.of(tcp["off"])
    ratio = Figure.of([ours / theirs for ours, theirs in zip(tcp["auto"], tcp["off"], strict=True)])
    measured = f"{ratio.text(2)} times ({fast.median:.1f} against {kernel.median:.1f} Gbit/s)"
    yield ["Bulk TCP in `auto` mode, against the kernel", measured]
    yield ["An idle agent, maps included", f"{memory:.0f} MiB"]


def report(samples: Samples) -> str:
    return "\n\n".join(
        [
            "Program time, in ns a packet; the gain is against bpf_fib_lookup",
            cost_table(samples, "program"),
            "Cost over veth, in ns a packet; the gain is against the kernel stack",
            cost_table(samples, "veth"),
            "Route changes, memory and bulk TCP",
            markdown(["Measure", "Figure"], [*change_rows(samples), *agent_rows(samples)]),
        ]
    )
