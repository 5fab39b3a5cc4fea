"""Bulk TCP through the running agent, and the memory that it takes when idle."""

import os
import re
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from harness import Lab, Port, Xbabel

CHUNK = 1 << 20
TRANSFER = 128 * CHUNK


def idle_mebibytes(agent: Xbabel) -> float:
    """The maps that the agent has mapped into its memory count twice."""
    sizes = {}
    for entry in Path(f"/proc/{agent.process.pid}/fdinfo").iterdir():
        fields = dict(re.findall(r"(\w+):\s+(\d+)", entry.read_text()))
        if "memlock" in fields:
            sizes[fields.get("map_id"), fields.get("prog_id")] = int(fields["memlock"])
    return (agent.process.memory() + sum(sizes.values())) / (1 << 20)


@contextmanager
def on_one_cpu() -> Iterator[None]:
    """There, whatever forwarding costs is taken from the transfer, and the scheduler has no choices."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def drain(connection: socket.socket) -> int:
    buffer, total = bytearray(CHUNK), 0
    while size := connection.recv_into(buffer):
        total += size
    return total


def gigabits(sender: Port, receiver: Port) -> float:
    with (
        receiver.node.socket(socket.AF_INET6, socket.SOCK_STREAM) as listener,
        sender.node.socket(socket.AF_INET6, socket.SOCK_STREAM) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        listener.bind((receiver.ip6, 0))
        listener.listen()
        client.connect(listener.getsockname())
        with listener.accept()[0] as connection:
            chunk, start = bytes(CHUNK), time.monotonic()
            received = pool.submit(drain, connection)
            for _ in range(TRANSFER // CHUNK):
                client.sendall(chunk)
            client.shutdown(socket.SHUT_WR)
            if received.result() != TRANSFER:
                raise RuntimeError("the TCP transfer was cut short")
            return 8 * TRANSFER / (time.monotonic() - start) / 1e9


def measure_agent(rounds: int) -> dict[str, dict[str, list[float]]]:
    """Two gateways, one accelerated and one not, take turns."""
    with Lab() as lab:
        paths = {}
        for mode in ("auto", "off"):
            node = lab.node(mode)
            hosts = lab.host(f"{mode}-a", node, 1), lab.host(f"{mode}-b", node, 2)
            agent = lab.xbabel(node, interfaces=[{"name": f"{mode}-*", "babel": False, "dataplane": mode}])
            hosts[0].node.wait_reaches(hosts[1].ip6)
            paths[mode] = agent, hosts
        agent = paths["auto"][0]
        idle = idle_mebibytes(agent)
        speeds: dict[str, list[float]] = {mode: [] for mode in paths}
        for _ in range(20 * rounds):
            for mode, (_, hosts) in paths.items():
                with on_one_cpu():
                    speeds[mode].append(gigabits(*hosts))
        if agent.node.kernel_forwarded() * 50 > agent.counter("forwarded_packets"):
            raise RuntimeError("in auto mode, the kernel forwarded more than 2% of the TCP packets")
        return {"tcp": speeds, "idle": {"mebibytes": [idle]}}
