"""Makes an agent's system calls fail or stall, and keeps a kernel table changing as a BGP feed does."""

import ipaddress
import itertools
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .agent import Xbabel
from .node import Node
from .process import require
from .wait import wait_until


def thread_of(agent: Xbabel, name: str) -> int:
    tasks = Path(f"/proc/{agent.process.pid}/task").iterdir()
    return next(int(task.name) for task in tasks if (task / "comm").read_text().strip() == name)


@contextmanager
def tampered(agent: Xbabel, calls: str, effect: str, thread: str | None = None) -> Iterator[Path]:
    """`effect` is as for strace's `inject`, for one thread: by default the loop's. Yields their log."""
    task = thread_of(agent, thread) if thread else agent.process.pid
    seen = agent.node.directory / f"calls-{task}"
    injection = ["-e", f"inject={calls}:{effect}"] if effect else []
    tracer = agent.node.spawn("strace", "-p", str(task), "-e", f"trace={calls}", *injection, "-o", seen)
    status = Path(f"/proc/{task}/status")
    wait_until(lambda: f"TracerPid:\t{tracer.pid}\n" in status.read_text(), "it is traced")
    try:
        yield seen
    finally:
        tracer.stop(9)


def feed_prefixes(count: int, version: int) -> list[str]:
    """No packet may be sent to the IPv4 ones, which lie in 240.0.0.0/4."""
    if version == 4:
        return [f"{ipaddress.IPv4Address((240 << 24) + (index << 8))}/24" for index in range(count)]
    return [f"2001:db8:{0x8000 + (index >> 8):x}:{index & 255:x}00::/56" for index in range(count)]


@contextmanager
def churning(node: Node, prefixes: Sequence[str], way: str, rate: int) -> Iterator[None]:
    """Deletes and adds `rate` of the routes a second."""
    with node.entered():
        writer = subprocess.Popen([require("ip"), "-batch", "-"], stdin=subprocess.PIPE, text=True, bufsize=1)
    stopping = threading.Event()

    def churn() -> None:
        for index in itertools.count(step=7919):
            if stopping.wait(1 / rate):
                return
            prefix = prefixes[index % len(prefixes)]
            print(f"route del {prefix}\nroute add {prefix} {way}", file=writer.stdin)

    thread = threading.Thread(target=churn, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
        writer.communicate()
    assert writer.returncode == 0
