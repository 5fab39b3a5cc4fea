"""A network namespace and its interfaces."""

from __future__ import annotations

import ipaddress
import json
import os
import socket
import subprocess
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import linux
from .process import Process, require
from .wait import PATIENCE, wait_until

Json = dict[str, Any]

_SYSCTLS = {
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/accept_ra": 0,
    "ipv6/conf/default/router_solicitations": 0,
    "ipv6/conf/default/keep_addr_on_down": 1,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/all/send_redirects": 0,
    "ipv4/conf/default/send_redirects": 0,
    "ipv4/icmp_ratelimit": 0,
    "ipv6/icmp/ratelimit": 0,
}


def version_of(address: str) -> int:
    return 6 if ":" in address else 4


def family_of(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


class Node:
    def __init__(self, name: str, number: int, directory: Path, forwarding: bool) -> None:
        self.name = name
        self.number = number
        self.directory = directory
        self.ports: dict[str, Port] = {}
        self.processes: list[Process] = []
        self._sockets: list[socket.socket] = []
        self._namespace = linux.new_network()
        # For `ip link set DEVICE netns PATH` and `nsenter --net=PATH`.
        self.path = f"/proc/{os.getpid()}/fd/{self._namespace}"
        directory.mkdir()
        for key, value in _SYSCTLS.items():
            self.sysctl(key, value)
        self.sysctl("ipv4/ip_forward", int(forwarding))
        self.sysctl("ipv6/conf/all/forwarding", int(forwarding))
        self.ip("link set lo up")

    def __repr__(self) -> str:
        return self.name

    def close(self) -> None:
        for process in self.processes:
            process.stop(9)
        for sock in self._sockets:
            sock.close()
        os.close(self._namespace)

    def entered(self) -> AbstractContextManager[None]:
        """Within this, the thread's new sockets and processes, and /proc/sys/net, are the node's."""
        return linux.in_network(self._namespace)

    def run(
        self, *argv: str | Path, check: bool = True, input: str = "", timeout: float = PATIENCE
    ) -> subprocess.CompletedProcess[str]:
        __tracebackhide__ = True
        with self.entered():
            done = subprocess.run(
                [require(argv[0]), *argv[1:]],
                input=input,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=timeout,
            )
        if check and done.returncode != 0:
            command = " ".join(map(str, argv))
            raise AssertionError(f"{self}: `{command}` gave {done.returncode}: {done.stderr}{input:.500}")
        return done

    def spawn(
        self, *argv: str | Path, log: str | None = None, env: Mapping[str, str] | None = None
    ) -> Process:
        with self.entered():
            process = Process(argv, self.directory / f"{log or Path(argv[0]).name}.log", env)
        self.processes.append(process)
        return process

    def socket(
        self, family: int = socket.AF_INET6, kind: int = socket.SOCK_DGRAM, protocol: int = 0
    ) -> socket.socket:
        with self.entered():
            made = socket.socket(family, kind, protocol)
        made.settimeout(PATIENCE)
        self._sockets.append(made)
        return made

    def ip(self, *commands: str) -> str:
        """Each argument is one command of ip(8). A leading "-6" holds for all of them."""
        __tracebackhide__ = True
        options = ["-6"] if commands and commands[0].startswith("-6 ") else []
        script = "".join(command.removeprefix("-6 ") + "\n" for command in commands)
        return self.run("ip", *options, "-batch", "-", input=script, timeout=5 * PATIENCE).stdout

    def ip_json(self, command: str) -> list[Json]:
        entries: list[Json] = json.loads(self.run("ip", "-json", *command.split()).stdout or "[]")
        return entries

    def nft(self, script: str) -> None:
        self.run("nft", "-f", "-", input=script + "\n")

    def sysctl(self, key: str, value: object = None) -> str:
        """`key` is a path below /proc/sys/net."""
        path = Path("/proc/sys/net", key)
        with self.entered():
            if value is not None:
                path.write_text(str(value))
            return path.read_text().strip()

    def own(self, *addresses: str) -> None:
        """Puts addresses on the loopback interface."""
        self.ip(*(f"address add {own} dev lo {'nodad' if ':' in own else ''}" for own in addresses))

    def default_via(self, gateway: Port) -> None:
        self.ip(f"route add ::/0 via {gateway.ip6}", f"route add 0.0.0.0/0 via {gateway.ip4}")

    def routes(self, selector: str = "", versions: Iterable[int] = (6, 4)) -> list[Json]:
        """As `ip -json route show SELECTOR`, with "dst" and "from" as full prefixes, and "type" always."""
        found = []
        for version in versions:
            everything = "::/0" if version == 6 else "0.0.0.0/0"
            # A table that does not exist is an error to ip(8), and empty to us.
            shown = self.run("ip", "-json", f"-{version}", "route", "show", *selector.split(), check=False)
            if shown.returncode != 0 and "table does not exist" in shown.stderr:
                continue
            assert shown.returncode == 0, shown.stderr
            for route in json.loads(shown.stdout or "[]"):
                for key in ("dst", "from"):
                    text = route.get(key, "default").replace("default", everything)
                    route[key] = text if "/" in text else str(ipaddress.ip_network(text))
                found.append({"type": "unicast", **route})
        return found

    def route(self, pair: str, kind: str = "unicast", table: int = 254) -> Json | None:
        """The kernel's route of this kind for exactly "DST" or "DST from SRC"."""
        dst, _, src = pair.partition(" from ")
        for route in self.routes(f"table {table} exact {dst}", [version_of(dst)]):
            if route["type"] == kind and (route["from"] == src if src else route["from"].endswith("/0")):
                return route
        return None

    def ipv6_route_count(self) -> int:
        """Of all tables and kinds, but cheap at any size."""
        with self.entered():
            return int(Path("/proc/thread-self/net/rt6_stats").read_text().split()[3], 16)

    def monitor(self) -> Callable[[], list[str]]:
        """Returns a function that lists what has happened to routes and rules of protocol 42 since."""
        process = self.spawn("ip", "-rcvbuf", "4000000", "monitor", "route", "rule", log="monitor")

        def marked() -> bool:
            self.ip("route add unreachable 192.0.2.255 table 99", "route del 192.0.2.255 table 99")
            return bool(process.log())

        wait_until(marked, "ip monitor listens")
        return lambda: [change for change in process.log().splitlines() if "proto babel" in change]

    def exit_for(self, dst: str, src: str | None = None) -> str | None:
        """The interface that the kernel picks. A source must be one of the node's own."""
        source = ["from", src] if src else []
        answer = self.run("ip", "-json", "route", "get", dst, *source, check=False)
        return json.loads(answer.stdout)[0].get("dev") if answer.returncode == 0 else None

    def reaches(self, dst: str, src: str | None = None) -> bool:
        source = ["-I", src] if src else []
        return self.run("ping", "-n", "-c1", "-W0.5", *source, dst, check=False).returncode == 0

    def wait_reaches(self, dst: str, src: str | None = None) -> None:
        __tracebackhide__ = True
        wait_until(lambda: self.reaches(dst, src), f"{self} reaches {dst} from {src or 'any address'}")

    def kernel_forwarded(self) -> int:
        """Packets of both families that the kernel's stack has forwarded."""
        with self.entered():
            six = Path("/proc/thread-self/net/snmp6").read_text().split()
            names, values = map(str.split, Path("/proc/thread-self/net/snmp").read_text().splitlines()[:2])
        return int(six[six.index("Ip6OutForwDatagrams") + 1]) + int(values[names.index("ForwDatagrams")])


@dataclass
class Port:
    """One end of a link. ip6 and ip4 are empty on an unnumbered link."""

    node: Node
    name: str
    mac: str = ""
    ip6: str = ""
    ip4: str = ""
    peer: Port | None = None

    def __repr__(self) -> str:
        return f"{self.node}:{self.name}"

    @property
    def link_local(self) -> str:
        mac = bytes.fromhex(self.mac.replace(":", ""))
        identifier = bytes([mac[0] ^ 2]) + mac[1:3] + b"\xff\xfe" + mac[3:]
        return str(ipaddress.IPv6Address(b"\xfe\x80" + bytes(6) + identifier))

    @property
    def index(self) -> int:
        with self.node.entered():
            return socket.if_nametoindex(self.name)

    def up(self) -> None:
        self.node.ip(f"link set dev {self.name} up")

    def down(self) -> None:
        """The other end loses its carrier."""
        self.node.ip(f"link set dev {self.name} down")

    def drop_incoming(self, match: str = "") -> None:
        """Silently drops what arrives and meets an nftables expression, before the IP stack sees it."""
        self._drop(match, ["ingress"])

    def silence(self) -> None:
        """Drops both directions from the same instant, and keeps the carrier."""
        self._drop("", ["ingress", "egress"])

    def heal(self) -> None:
        self.node.nft(f"delete table netdev fault-{self.name}")

    def _drop(self, match: str, hooks: list[str]) -> None:
        chains = "".join(
            f'chain on_{hook} {{ type filter hook {hook} device "{self.name}" priority 0; {match} drop; }}; '
            for hook in hooks
        )
        self.node.nft(f"table netdev fault-{self.name} {{ {chains}}}")
