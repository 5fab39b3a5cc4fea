"""Waiting for conditions. Deadlines are far above the usual time, so that only a fault reaches them."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 60.0


def _attempts(timeout: float) -> Iterator[None]:
    start = time.monotonic()
    yield
    while (waited := time.monotonic() - start) < timeout:
        time.sleep(min(0.02 + waited / 10, 0.25))
        yield


def wait_until(condition: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Returns the first true value of `condition`."""
    __tracebackhide__ = True
    for _ in _attempts(timeout):
        if value := condition():
            return value
    raise AssertionError(f"not within {timeout:g} s: {what}")


def wait_equal(observe: Callable[[], object], expected: object, what: str, timeout: float = PATIENCE) -> None:
    """As wait_until, but a failure shows what was seen last."""
    __tracebackhide__ = True
    for _ in _attempts(timeout):
        if (seen := observe()) == expected:
            return
    raise AssertionError(
        f"not within {timeout:g} s: {what}\nexpected: {expected!r:.2000}\n    seen: {seen!r:.2000}"
    )
