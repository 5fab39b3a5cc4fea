"""The README's chart, as SVG."""

from collections.abc import Iterator

from samples import CONTENDERS, Samples, Table, net_costs

PANELS = [
    ("program", "XDP program alone", [Table("ipv6", 1000), Table("ipv6", None), Table("ipv4", None)]),
    ("veth", "Packets over veth", [Table("ipv6", 10), Table("ipv6", 200_000), Table("ipv4", 200_000)]),
]
COLOURS = {"xbabel": "#0b6fc2", "xdp": "#9cc5e8", "tries": "#9cc5e8", "limit": "#d9d9d9"}
GROUP_WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW = 290, 108, 130, 19
PANEL_HEIGHT = 66 + ROW * len(CONTENDERS)


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{style}>{words}</text>'


def group(samples: Samples, table: Table, measure: str, x: int, y: int) -> Iterator[str]:
    costs = net_costs(samples, table, measure)
    longest = max(cost.median for cost in costs.values())
    yield text(x + LABEL_WIDTH, y, f"{table} routes", ' font-weight="bold"')
    for line, (name, cost) in enumerate(costs.items(), 1):
        width, base = max(1, BAR_WIDTH * cost.median / longest), y + ROW * line
        yield text(x + LABEL_WIDTH - 6, base, CONTENDERS[name], ' text-anchor="end"')
        yield (
            f'<rect x="{x + LABEL_WIDTH}" y="{base - 11}" width="{width:.1f}" height="14"'
            f' fill="{COLOURS.get(name, "#8a8a8a")}"/>'
        )
        yield text(x + LABEL_WIDTH + width + 5, base, f"{cost.median:,.0f}")


def chart(samples: Samples) -> str | None:
    """None unless all that it shows was measured."""
    if not all(net_costs(samples, table, measure) for measure, _, tables in PANELS for table in tables):
        return None
    width, height = 3 * GROUP_WIDTH + 20, len(PANELS) * PANEL_HEIGHT - 2 * ROW
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        ' font-family="sans-serif" font-size="12" fill="#222">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
    ]
    for row, (measure, title, tables) in enumerate(PANELS):
        top = row * (PANEL_HEIGHT - 2 * ROW)
        parts.append(text(14, top + 24, f"{title}: ns a packet, shorter is faster", ' font-size="15"'))
        for column, table in enumerate(tables):
            parts += group(samples, table, measure, 14 + column * GROUP_WIDTH, top + 50)
    return "\n".join([*parts, "</svg>", ""])
