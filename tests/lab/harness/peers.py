"""Debian's Babel daemons. They speak on the interfaces "to-*" that exist when they are made.

`announce` holds "DST" or "DST from SRC", and installs nothing. `hello` None is the daemon's default.
`key` is an HMAC-SHA256 secret. `options` go into each interface's settings, and `extra` at the file's end.
"""

import shutil
import socket
from collections.abc import Sequence
from pathlib import Path

from .node import Node, version_of
from .process import require
from .router import HELLO, Router, replace_file
from .wait import wait_until

_FRR = Path("/usr/lib/frr")


def _mesh_ports(node: Node) -> list[str]:
    return [name for name in node.ports if name.startswith("to-")]


class Babeld(Router):
    kind = "babeld"

    def __init__(
        self,
        node: Node,
        announce: Sequence[str] = (),
        hello: float | None = HELLO,
        key: str | None = None,
        options: str = "",
        extra: str = "",
        config: str | None = None,
    ) -> None:
        """`config` replaces the whole file."""
        super().__init__(node)
        if hello:
            options += f" hello-interval {hello}"
        if key:
            options += " key lab"
            extra += f"\nkey id lab type hmac-sha256 value {key.encode().hex()}"
        # The first matching filter decides, so `extra` goes before ours.
        lines = [
            extra,
            "import-table 77",
            "import-table 254",
            "link-detect true",
            f"router-id 02:00:00:00:00:00:00:{node.number:02x}",
            "redistribute proto 77 allow",
            "redistribute local deny",
            *(f"interface {name} type wired {options}" for name in _mesh_ports(node)),
        ]
        (node.directory / "babeld.conf").write_text("\n".join(lines) + "\n" if config is None else config)
        self.announce(*announce)

    def command(self) -> list[str | Path]:
        here = self.node.directory
        (here / "babeld.socket").unlink(missing_ok=True)
        return [
            "babeld",
            "-c",
            here / "babeld.conf",
            "-I",
            "",
            "-S",
            here / "babeld.state",
            "-G",
            here / "babeld.socket",
        ]

    def announce(self, *pairs: str) -> None:
        self.node.ip(*(f"route add {pair} dev lo table 77 proto 77" for pair in pairs))

    def dump(self, what: str) -> list[dict[str, str]]:
        """The "neighbour", "route", "xroute" or "interface" lines of its dump, as name-value pairs."""
        with socket.socket(socket.AF_UNIX) as control:
            path = str(self.node.directory / "babeld.socket")
            wait_until(lambda: control.connect_ex(path) == 0, f"{self} answers")
            control.sendall(b"dump\nquit\n")
            lines = [line.split() for line in control.makefile()]
        return [dict(zip(words[1::2], words[2::2])) for words in lines if words[:2] == ["add", what]]


class Bird(Router):
    kind = "bird"

    def __init__(
        self,
        node: Node,
        announce: Sequence[str] = (),
        hello: float | None = HELLO,
        key: str | None = None,
        options: str = "",
        extra: str = "",
    ) -> None:
        super().__init__(node)
        if hello:
            options += f" hello interval {round(hello * 1000)} ms;"
        if key:
            options += f' authentication mac; password "{key}" {{ algorithm hmac sha256; }};'
        self._options, self._extra, self._announced = options, extra, list(announce)
        self._write()

    def command(self) -> list[str | Path]:
        here = self.node.directory
        return ["bird", "-f", "-c", here / "bird.conf", "-s", here / "bird.socket"]

    def announce(self, *pairs: str) -> None:
        self._announced += pairs
        self._write()
        self.birdc("configure")

    def birdc(self, command: str) -> str:
        path = self.node.directory / "bird.socket"
        return wait_until(
            lambda: self.node.run("birdc", "-s", path, command, check=False).stdout, f"{self} answers"
        )

    def _write(self) -> None:
        six = [p if " from " in p else f"{p} from ::/0" for p in self._announced if version_of(p) == 6]
        four = [pair for pair in self._announced if version_of(pair) == 4]
        names = ", ".join(f'"{name}"' for name in _mesh_ports(self.node))
        replace_file(
            self.node.directory / "bird.conf",
            f"""
            log stderr all;
            router id {self.node.number};
            ipv6 sadr table six;
            protocol device {{}}
            protocol kernel {{ ipv6 sadr {{ export where source = RTS_BABEL; }}; }}
            protocol kernel {{ ipv4 {{ export where source = RTS_BABEL; }}; }}
            protocol static {{ ipv6 sadr; {"".join(f"route {pair} unreachable; " for pair in six)} }}
            protocol static {{ ipv4; {"".join(f"route {pair} unreachable; " for pair in four)} }}
            protocol babel {{
                ipv6 sadr {{ import all; export all; }};
                ipv4 {{ import all; export all; }};
                interface {names} {{ type wired; {self._options} }};
            }}
            {self._extra}
        """
        )


class Frr(Router):
    """zebra and FRR's babeld. It announces the addresses of its interfaces, the loopback's included."""

    kind = "frr"

    def __init__(self, node: Node, hello: float = HELLO) -> None:
        super().__init__(node)
        require(_FRR / "babeld")
        self._home = node.directory / "frr"
        self._home.mkdir()
        shutil.chown(self._home, "frr", "frr")
        lines = ["log stdout", "router babel", " redistribute ipv4 connected", " redistribute ipv6 connected"]
        for name in _mesh_ports(node):
            lines += [
                f"interface {name}",
                " babel wired",
                f" babel hello-interval {round(hello * 1000)}",
                f" babel update-interval {round(hello * 4000)}",
            ]
        (self._home / "babeld.conf").write_text("\n".join(lines) + "\n")
        (self._home / "zebra.conf").write_text("log stdout\n")

    def start(self, *wrapper: str | Path, env: dict[str, str] | None = None) -> None:
        self.launch(*wrapper, env=env)
        # FRR 8.4 joins the group twice for a network that its file names, and then stays silent there.
        for name in _mesh_ports(self.node):
            wait_until(lambda: f"{name} is up" in self.vtysh("show babel interface"), f"{self} sees {name}")
            self.vtysh("configure", "router babel", f"network {name}")

    def vtysh(self, *commands: str) -> str:
        arguments = [word for command in commands for word in ("-c", command)]
        return self.node.run("vtysh", "--vty_socket", self._home, *arguments, check=False).stdout

    def command(self) -> list[str | Path]:
        def daemon(name: str) -> str:
            return f"{_FRR}/{name} -P 0 --vty_socket $PWD -f $PWD/{name}.conf -i $PWD/{name}.pid"

        # FRR changes user, which would free it from dying with the test: so it gets a PID namespace.
        # It also writes to fixed paths, which get empty file systems.
        script = f"""
            set -e
            mount -t tmpfs none /run; mount -t tmpfs none /var/tmp; mkdir -m 777 /run/frr; cd {self._home}
            {daemon("zebra")} &
            until [ -S /run/frr/zserv.api ]; do sleep 0.05; done
            {daemon("babeld")}"""
        return ["unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", script]
