"""Markdown tables of the samples."""

from collections.abc import Iterator, Sequence

from samples import CONTENDERS, TABLES, Figure, Samples, Table, net_costs


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def gain(samples: Samples, table: Table, measure: str) -> str:
    """Nothing can be cheaper than forwarding without a look-up, so such a row is noise."""
    times = samples[str(table)][measure]
    if Figure.of([ours - limit for ours, limit in zip(times["xbabel"], times["limit"])]).median <= 0:
        return "refused: it beats the limit"
    return f"{times['gain'][0]:.1f}x ±{times['margin'][0]:.1f}"


def cost_table(samples: Samples, measure: str) -> str:
    names = [name for name in CONTENDERS if measure == "veth" or name not in ("kernel", "xdp")]
    rows = [
        [str(table), *(costs[name].text() for name in names), gain(samples, table, measure)]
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


def scaling_rows(samples: Samples) -> Iterator[list[str]]:
    if "scaling" not in samples:
        return
    for measure, title in (
        ("rate", "Packets a second on two CPUs against one, while routes change"),
        ("limit", "The same with no lookup"),
    ):
        rate = samples["scaling"][measure]
        ratio = Figure.of([two / one for one, two in zip(rate["one"], rate["two"], strict=True)])
        yield [title, f"{ratio.text(2)} times"]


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
            markdown(
                ["Measure", "Figure"], [*change_rows(samples), *scaling_rows(samples), *agent_rows(samples)]
            ),
        ]
    )
