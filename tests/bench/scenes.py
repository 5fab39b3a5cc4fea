#!/usr/bin/python3
"""Start-up, restarts, failover, bad links and large tables, for xbabel, babeld and BIRD, in Markdown."""

import argparse
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from signal import SIGKILL, SIGTERM, SIGUSR2

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "lab"))

import hardships  # noqa: E402
from harness import Lab, Router, Unavailable, Xbabel, wait_until  # noqa: E402
from harness.shapes import line, many_prefixes, ring, wait_on_short_path  # noqa: E402

KINDS = ["xbabel", "babeld", "bird"]
SETTLE = 20  # seconds: more than one update interval, so that the event meets a network at rest
AFTERMATH = 30
TABLE_PATIENCE = 50
SUMMARIES: list[Callable[[list[float]], float]] = [statistics.median, min, max]


def start_up(lab: Lab, kind: str) -> float:
    """From the launch of five routers in a line to the first packet that crosses them."""
    mesh = line(lab, [kind] * 5, hello=None, start=False)
    stream = mesh.stream(0, 4)
    start = time.monotonic()
    for router in mesh.routers:
        router.launch()
    return (stream.first_arrival() - start) * 1000


def restart(lab: Lab, kind: str, killed: bool) -> float:
    mesh = line(lab, [kind] * 3, hello=None)
    stream = mesh.stream(0, 2)
    stream.flow()
    time.sleep(SETTLE)
    mesh.routers[1].stop(SIGKILL if killed else SIGUSR2 if kind == "xbabel" else SIGTERM)
    time.sleep(1)
    mesh.routers[1].launch()
    time.sleep(AFTERMATH)
    return stream.finish().lost


def failover(lab: Lab, kind: str, silent: bool) -> float:
    mesh = ring(lab, [kind] * 5, hello=0.05 if silent else None)
    time.sleep(SETTLE)
    wait_on_short_path(mesh)
    stream = mesh.stream(0, 2)
    stream.flow()
    far_end = mesh.links[1, 2][1]
    if silent:
        far_end.silence()
    else:
        far_end.down()
    stream.flow(3000)
    return stream.finish().outage * 1000


@dataclass(frozen=True)
class Scene:
    title: str
    unit: str
    play: Callable[[Lab, str], float]
    at_once: int  # runs that may share the machine: they mostly wait
    decimals: int = 0


SCENES = {
    "start": Scene("A line of five starts: first packet across", "ms", start_up, 1),
    "restart": Scene("The middle of three restarts, away for 1 s", "lost", partial(restart, killed=False), 9),
    "kill": Scene("The same after SIGKILL", "lost", partial(restart, killed=True), 9),
    "carrier": Scene(
        "Carrier loss; the other path needs a new seqno", "ms", partial(failover, silent=False), 5
    ),
    "silence": Scene("A silent failure there, with 50 ms Hellos", "ms", partial(failover, silent=True), 3),
    "lossy": Scene("A link loses 40%, beside a clean detour: traffic lost", "%", hardships.lossy_link, 9, 1),
    "flapping": Scene(
        "It is silent half of the time: lost after the first failure", "%", hardships.flapping_link, 9, 1
    ),
    "mesh": Scene("A lossy mesh of 16 radios that come and go: delivered", "%", hardships.lossy_mesh, 9, 1),
    "reboot": Scene("A loop after a reboot", "s", hardships.reboot, 9, 1),
    "withdrawal": Scene("A loop after a withdrawal in 1 s of loss", "s", hardships.withdrawal, 9, 1),
    "held": Scene("They leave an xbabel that held and fell silent", "s", hardships.held_stop, 9),
    "bounce": Scene("An xbabel has their routes after a bounce of 0.3 s", "s", hardships.bounce, 9, 1),
    "join": Scene("A router joins a LAN of 25: control traffic", "kB/s", hardships.router_joins, 3, 1),
    "leave": Scene("One of 16 radios leaves: control traffic", "kB/s", hardships.router_leaves, 3, 1),
    "hub": Scene("A hub with 200 links, at rest", "% of a core", hardships.idle_hub, 3, 2),
}


def play(name: str, kind: str) -> float:
    with Lab() as lab:
        return SCENES[name].play(lab, kind)


def scene_row(name: str, kinds: Sequence[str], runs: int) -> list[str]:
    scene, cells = SCENES[name], []
    with ProcessPoolExecutor(scene.at_once) as pool:
        for futures in [[pool.submit(play, name, kind) for _ in range(runs)] for kind in kinds]:
            values = [future.result() for future in futures]
            median, least, most = (f"{of(values):,.{scene.decimals}f}" for of in SUMMARIES)
            cells.append(f"{median} {scene.unit} ({least} to {most})")
    return [scene.title, *cells]


def wait_idle(router: Router) -> None:
    def idle() -> bool:
        before = router.process.cpu_seconds()
        time.sleep(1)
        return router.process.cpu_seconds() - before < 0.02

    wait_until(idle, f"{router} has read its table", timeout=300)


def is_accelerated(router: Router, prefix: str) -> bool:
    return not isinstance(router, Xbabel) or router.lookup(prefix.split("/")[0])["path"] == "fast"


def hand_over(giver_kind: str, kind: str, count: int) -> str:
    """From the launch of a new neighbour until its kernel has the table, and xbabel's maps have too."""
    table = many_prefixes(count)
    with Lab() as lab:
        giver, taker = lab.nodes("giver", "taker")
        lab.link(giver, taker)
        if giver_kind == "xbabel":
            giver.ip(*(f"route add {prefix} dev lo table 77 proto 77" for prefix in table))
            wait_idle(
                lab.xbabel(
                    giver,
                    interfaces=[{"name": "to-*"}],
                    kernel={"import_tables": [77]},
                    filters={"redistribute": [{"protocol": 77}]},
                )
            )
        else:
            wait_idle(lab.router(giver_kind, giver, table, hello=None))
        router = lab.router(kind, taker, hello=None, start=False)
        empty, start = taker.ipv6_route_count(), time.monotonic()
        patience = TABLE_PATIENCE * max(1, count // 200_000)
        router.launch()
        while (got := taker.ipv6_route_count() - empty) < count or not is_accelerated(router, table[-1]):
            if time.monotonic() - start > patience:
                outcome = f"{got / count:.0%} after {patience} s"
                break
            time.sleep(0.01)
        else:
            outcome = f"{time.monotonic() - start:.2f} s"
        return f"{outcome}, {router.process.memory('VmHWM') / (1 << 20):.0f} MiB"


def table_row(count: int, kinds: Sequence[str]) -> list[str]:
    cells = [
        hand_over(kind, kind, count) if kind == "xbabel" or count <= 100_000 else "not run" for kind in kinds
    ]
    return [f"{count:,} routes to a new neighbour; its peak RSS", *cells]


def print_row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="*", choices=list(SCENES), default=list(SCENES))
    parser.add_argument(
        "--tables", nargs="*", type=int, default=[10_000, 100_000, 1_000_000], metavar="ROUTES"
    )
    parser.add_argument("--daemons", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--runs", type=int, default=3, help="of each scene; a table is handed over once")
    options = parser.parse_args()
    print_row(["Scene: median (least to most)", *options.daemons])
    print_row(["---"] * (1 + len(options.daemons)))
    try:
        for name in options.scenes:
            print_row(scene_row(name, options.daemons, options.runs))
        for count in options.tables:
            print_row(table_row(count, options.daemons))
            if count <= 10_000:
                cells = [
                    hand_over("xbabel", kind, count) if kind != "xbabel" else "as above"
                    for kind in options.daemons
                ]
                print_row(["The same, sent by xbabel", *cells])
    except Unavailable as reason:
        sys.exit(f"scenes: {reason}")


if __name__ == "__main__":
    main()
