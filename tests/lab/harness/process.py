"""A background program with a log, which cannot outlive the test."""

import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from signal import SIGTERM

from .wait import PATIENCE


class Unavailable(Exception):
    """The machine lacks something. The test is skipped with this reason, or fails if CI is set."""


def require(program: str | Path) -> str:
    path = shutil.which(str(program), path=os.environ.get("PATH", "") + ":/usr/sbin:/sbin")
    if path is None:
        raise Unavailable(f"{program} is not installed")
    return path


class Process:
    """Starts in the caller's network namespace. The kernel kills it when the calling thread ends."""

    def __init__(self, argv: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None) -> None:
        self.log_path = log
        command = [require("setpriv"), "--pdeathsig", "KILL", require(argv[0]), *argv[1:]]
        with log.open("ab") as output:
            self._child = subprocess.Popen(
                command,
                start_new_session=True,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**os.environ, **(env or {})},
            )
        self.pid = self._child.pid

    @property
    def status(self) -> int | None:
        """None while it runs, then the exit code, or minus the signal."""
        return self._child.poll()

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def wait(self, timeout: float = PATIENCE) -> int:
        return self._child.wait(timeout)

    def stop(self, number: int = SIGTERM) -> int:
        self.signal(number)
        return self.wait()

    def memory(self, field: str = "VmRSS") -> int:
        """Bytes. VmHWM is the peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024

    def cpu_seconds(self) -> float:
        """Of all its threads."""
        tasks = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))
