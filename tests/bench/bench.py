"""Measures xbabel beside the kernel's own ways to forward, and beside babeld and BIRD."""

import argparse
import gzip
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from agent import measure_agent
from chart import chart
from report import report
from samples import TABLES, Samples, Table

REPOSITORY = Path(__file__).resolve().parents[2]
SAVED = REPOSITORY / "build/bench-samples.json"
PARTS = ["small", "large", "internet", "changes", "scaling", "agent", "offload", "pods", "scenes", "busy"]


def part_of(table: Table) -> str:
    return "internet" if table.routes is None else "small" if table.routes <= 1000 else "large"


def take(rounds: int, *arguments: str, prefixes: str = "") -> dict[str, dict[str, list[float]]]:
    """Runs the measuring program on one CPU, which its threads may leave."""
    cpu = max(os.sched_getaffinity(0))
    command = ["taskset", "-c", str(cpu), str(REPOSITORY / "build/xbabel_bench"), str(rounds), *arguments]
    output = subprocess.run(command, input=prefixes, stdout=subprocess.PIPE, text=True, check=True).stdout
    values: dict[str, dict[str, list[float]]] = {}
    for measure, contender, value in map(str.split, output.splitlines()):
        values.setdefault(measure, {}).setdefault(contender, []).append(float(value))
    return values


def internet_table() -> str:
    if not os.environ.get("XBABEL_DATA"):
        print("SKIPPED: XBABEL_DATA is unset, so the Internet table is not available", file=sys.stderr)
        return ""
    with gzip.open(Path(os.environ["XBABEL_DATA"]) / "table/prefixes.txt.gz", "rt") as file:
        return file.read()


def measure(parts: list[str], rounds: int) -> Iterator[tuple[str, dict[str, dict[str, list[float]]]]]:
    prefixes = internet_table() if {"internet", "changes"} & set(parts) else ""
    for table in TABLES:
        if part_of(table) not in parts:
            continue
        if table.routes is not None:
            yield str(table), take(rounds, "random", table.family, str(table.routes), table.routing)
        elif prefixes:
            yield str(table), take(rounds, "table", table.family, prefixes=prefixes)
    if "changes" in parts and prefixes:
        yield "changes", take(rounds, "changes", prefixes=prefixes)
    if "scaling" in parts:
        yield "scaling", take(3 * rounds, "scaling")
    if "agent" in parts:
        yield "agent", measure_agent(rounds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--rounds", type=int, choices=range(1, 100), default=7, metavar="N")
    parser.add_argument("--keep", action="store_true", help="report the other parts from the last run")
    options = parser.parse_args()

    samples: Samples = json.loads(SAVED.read_text()) if options.keep and SAVED.exists() else {}
    for name, values in measure(options.parts, options.rounds):
        print(f"measured: {name}", file=sys.stderr)
        samples[name] = values
        SAVED.write_text(json.dumps(samples))
    print(report(samples), end="\n\n", flush=True)
    if drawing := chart(samples):
        (REPOSITORY / "docs/performance.svg").write_text(drawing)
    for part in ("offload", "pods"):
        if part in options.parts:
            script = Path(__file__).with_name(f"{part}.py")
            subprocess.run([sys.executable, script, f"--rounds={options.rounds}"], check=True)
    for part in ("scenes", "busy"):
        if part in options.parts:
            subprocess.run([sys.executable, Path(__file__).with_name(f"{part}.py")], check=True)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as failure:
        sys.exit(failure.returncode)  # the program has said why
