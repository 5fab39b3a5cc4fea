"""What all routing daemons in a lab have in common."""

from abc import ABC, abstractmethod
from pathlib import Path
from signal import SIGKILL, SIGTERM

from . import linux
from .node import Node
from .process import Process

# Seconds. Short enough to converge soon, and long enough that a busy machine loses no adjacency.
HELLO = 1.0


def pair_json(pair: str) -> dict[str, str]:
    """The lab writes a pair as "DST" or "DST from SRC"; xbabel's configuration has "dst" and "src"."""
    return dict(zip(("dst", "src"), pair.split(" from ")))


def replace_file(path: Path, text: str) -> None:
    """A daemon that is just starting must not read half of its configuration."""
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(path)


class Router(ABC):
    kind: str

    def __init__(self, node: Node) -> None:
        self.node = node
        self._process: Process | None = None

    def __repr__(self) -> str:
        return f"{self.kind} on {self.node}"

    @abstractmethod
    def command(self) -> list[str | Path]:
        ...

    @property
    def running(self) -> bool:
        """Started and not stopped by the test."""
        return self._process is not None

    @property
    def process(self) -> Process:
        assert self._process is not None, f"{self} is stopped"
        return self._process

    def launch(self, *wrapper: str | Path, env: dict[str, str] | None = None) -> None:
        """Does not wait. A wrapper, such as setpriv, must end by executing its arguments."""
        assert self._process is None, f"{self} is running"
        self._process = self.node.spawn(*wrapper, *self.command(), log=self.kind, env=env)
        linux.favour(self._process.pid)

    def start(self, *wrapper: str | Path, env: dict[str, str] | None = None) -> None:
        self.launch(*wrapper, env=env)

    def signal(self, number: int) -> None:
        self.process.signal(number)

    def wait(self) -> int:
        """For an exit that the test expects."""
        status = self.process.wait()
        self._process = None
        return status

    def stop(self, number: int = SIGTERM) -> None:
        __tracebackhide__ = True
        self.assert_alive()
        self.signal(number)
        status = self.wait()
        assert status == (-number if number == SIGKILL else 0), f"{self} exited with {status}"

    def assert_alive(self) -> None:
        __tracebackhide__ = True
        status = self.process.status
        assert status is None, f"{self} died with status {status}:\n{self.log()[-3000:]}"

    def log(self) -> str:
        """Of all its runs."""
        return (self.node.directory / f"{self.kind}.log").read_text(errors="replace")
