"""xbabel in a node, driven as an operator drives it: by its file, signals, the CLI and HTTP."""

import http.client
import json
import os
import re
import subprocess
from pathlib import Path
from typing import Any

from .node import Json, Node
from .process import Unavailable
from .router import HELLO, Router, replace_file
from .wait import PATIENCE, wait_equal, wait_until

REPOSITORY = Path(__file__).resolve().parents[3]
METRICS_PORT = 9669


def binary() -> Path:
    path = Path(os.environ.get("XBABEL_BIN", REPOSITORY / "build/xbabel")).resolve()
    if not path.exists():
        raise Unavailable(f"{path} is not built; XBABEL_BIN names another")
    return path


class Xbabel(Router):
    """By default it speaks Babel on the interfaces "to-*". Its three paths are its own."""

    kind = "xbabel"

    def __init__(self, node: Node, bpffs: Path, config: Json) -> None:
        super().__init__(node)
        self.config_path = node.directory / "xbabel.json"
        self.state_dir = node.directory / "state"
        self.socket = node.directory / "control"
        self.pin_dir = bpffs / node.name
        self.config: Json = {
            "interfaces": [{"name": "to-*", "hello_interval": HELLO}],
            "metrics": {"listen": f"[::1]:{METRICS_PORT}"},
            "state_dir": str(self.state_dir),
            "socket": str(self.socket),
            "pin_dir": str(self.pin_dir),
        }
        self.configure(**config)

    def command(self) -> list[str | Path]:
        return [binary(), "run", "--config", self.config_path]

    def configure(self, **changes: Any) -> None:
        """Replaces top-level keys in the file."""
        self.config.update(changes)
        replace_file(self.config_path, json.dumps(self.config, indent=1))

    def start(self, *wrapper: str | Path, env: dict[str, str] | None = None) -> None:
        __tracebackhide__ = True
        self.launch(*wrapper, env=env)
        self.wait_ready()

    def wait_ready(self) -> None:
        __tracebackhide__ = True

        def is_ready() -> bool:
            shown = self.cli("show", "status", "--json", check=False)
            # The released binaries attach their programs before they answer.
            return shown.returncode == 0 and json.loads(shown.stdout)["fast_path"].get("settled", True)

        wait_until(is_ready, f"{self} answers, and has attached its programs")

    def reload(self, **changes: Any) -> None:
        self.configure(**changes)
        self.cli("reload")

    def cli(self, *arguments: str, check: bool = True) -> subprocess.CompletedProcess[str]:
        __tracebackhide__ = True
        if self.running:
            self.assert_alive()
        return self.node.run(binary(), *arguments, "--socket", self.socket, check=check)

    def cleanup(self) -> None:
        self.node.run(binary(), "cleanup", "--config", self.config_path)

    def show(self, what: str, *arguments: str) -> Any:
        return json.loads(self.cli("show", what, *arguments, "--json").stdout)

    def lookup(self, dst: str, src: str | None = None, *options: str) -> Any:
        source = ["--from", src] if src else []
        return json.loads(self.cli("lookup", dst, *source, *options, "--json", check=False).stdout)

    def counter(self, name: str) -> int:
        """From `show status`, summed over its reasons if it has any."""
        value = self.show("status")["counters"][name]
        return int(sum(value.values()) if isinstance(value, dict) else value)

    def wait_neighbours(self, count: int) -> None:
        __tracebackhide__ = True
        wait_equal(
            lambda: sum(neighbour["cost"] < 0xFFFF for neighbour in self.show("neighbours")),
            count,
            f"{self} has its neighbours",
        )

    def wait_hellos(self, count: int) -> None:
        """Lets the protocol run until it has sent `count` more Hellos."""
        __tracebackhide__ = True

        def sent() -> int:
            return int(self.show("status")["counters"]["messages_sent"].get("hello", 0))

        target = sent() + count
        wait_until(lambda: sent() >= target, f"{self} sends {count} Hellos")

    def http(self, path: str) -> tuple[int, str]:
        connection = http.client.HTTPConnection("::1", METRICS_PORT, timeout=PATIENCE)
        try:
            with self.node.entered():
                connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the series that have these labels. A name that is not exported is an error."""
        __tracebackhide__ = True
        text = self.http("/metrics")[1]
        series = re.findall(rf"^{name}({{.*}})? (\S+)$", text, re.MULTILINE)
        assert series, f"{self} exports no {name}"
        wanted = [re.compile(f'[{{,]{key}="{re.escape(value)}"') for key, value in labels.items()]
        return sum(float(value) for has, value in series if all(label.search(has) for label in wanted))
