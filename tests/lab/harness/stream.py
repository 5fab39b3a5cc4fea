"""A numbered UDP stream that tells exactly which packets were lost."""

import threading
import time
from dataclasses import dataclass

from . import linux
from .node import Node, family_of
from .wait import wait_until

_LONGEST_RUN = 600.0
_LONGEST_CATCH_UP = 0.02


@dataclass(frozen=True)
class Loss:
    sent: int
    numbers: list[int]  # of the lost packets
    gaps: list[tuple[float, float]]  # each run of lost packets, in seconds from the first arrival

    @property
    def lost(self) -> int:
        return len(self.numbers)

    @property
    def outage(self) -> float:
        return sum(end - start for start, end in self.gaps)

    def __str__(self) -> str:
        gaps = ", ".join(f"{start:.3f}-{end:.3f} s" for start, end in self.gaps[:10])
        return f"{self.lost} of {self.sent} lost ({gaps})"


class Stream:
    """Counts from the first packet that arrives, so that finding routes and neighbours is not loss."""

    def __init__(self, sender: Node, src: str, receiver: Node, dst: str, rate: int = 1000) -> None:
        self._name = f"the stream from {src} to {dst}"
        self._out = sender.socket(family_of(src))
        self._out.bind((src, 0))
        self._in = receiver.socket(family_of(dst))
        self._in.bind((dst, 0))
        self._in.setblocking(False)
        linux.deepen_receive_buffer(self._in)
        self._period = 1 / rate
        self._sent_at: list[float] = []
        self._arrived: set[int] = set()
        self._first: int | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def flow(self, count: int = 100) -> None:
        """Waits until `count` packets in a row, all sent after this call, have arrived."""
        __tracebackhide__ = True
        self._flow(count)

    def first_arrival(self) -> float:
        """When the first packet to arrive was sent, on the clock of time.monotonic()."""
        self.flow(1)
        assert self._first is not None
        return self._sent_at[self._first]

    def finish(self) -> Loss:
        """Waits for the stream to flow, so that no packet still in flight is taken for lost, and stops it."""
        __tracebackhide__ = True
        end = self._flow(50)
        self.close()
        assert self._first is not None
        start = self._sent_at[self._first]
        lost = [number for number in range(self._first, end) if number not in self._arrived]
        begins = [number for number in lost if number - 1 in self._arrived]
        ends = [number + 1 for number in lost if number + 1 in self._arrived]
        gaps = [(self._sent_at[a] - start, self._sent_at[b] - start) for a, b in zip(begins, ends)]
        return Loss(end - self._first, lost, gaps)

    def assert_lossless(self) -> None:
        __tracebackhide__ = True
        loss = self.finish()
        assert loss.lost == 0, f"{self._name}: {loss}"

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _flow(self, count: int) -> int:
        __tracebackhide__ = True
        begin = len(self._sent_at)

        def end_of_run() -> int | None:
            end = len(self._sent_at) - 2  # the newest may be on their way
            return end if end - count >= begin and self._arrived.issuperset(range(end - count, end)) else None

        return wait_until(end_of_run, f"{self._name} flows", timeout=120)

    def _run(self) -> None:
        linux.favour(threading.get_native_id())
        target = self._in.getsockname()
        due = time.monotonic()
        end = due + _LONGEST_RUN
        while not self._stopping.is_set() and (now := time.monotonic()) < end:
            self._sent_at.append(now)
            try:
                self._out.sendto((len(self._sent_at) - 1).to_bytes(8, "big"), target)
            except OSError:
                pass  # the sender has no route, which is a lost packet like any other
            self._receive()
            due = max(due + self._period, now - _LONGEST_CATCH_UP)
            time.sleep(max(0.0, due - time.monotonic()))

    def _receive(self) -> None:
        try:
            while True:
                number = int.from_bytes(self._in.recv(8), "big")
                self._arrived.add(number)
                if self._first is None:
                    self._first = number
        except BlockingIOError:
            pass
