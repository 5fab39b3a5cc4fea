"""One test's network. Nothing in it has a name that the machine can see, and all of it goes with the test."""

from __future__ import annotations

import itertools
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from . import linux
from .agent import Xbabel
from .node import Json, Node, Port
from .peers import Babeld, Bird, Frr
from .process import Unavailable
from .router import HELLO, Router, pair_json
from .speaker import Speaker
from .stream import Stream
from .wait import wait_until

R = TypeVar("R", bound=Router)


class Lab:
    def __init__(self) -> None:
        if os.geteuid() != 0:
            raise Unavailable("network namespaces and BPF need root")
        try:
            linux.hide_future_mounts()
        except OSError as error:
            raise Unavailable(f"no namespaces here: {error}") from error
        self.directory = Path(tempfile.mkdtemp(prefix="xbabel-lab-"))
        linux.mount("tmpfs", self.directory)
        self.bpffs = self.directory / "bpffs"
        linux.mount("bpf", self.bpffs)
        self._nodes: list[Node] = []
        self._routers: list[Router] = []
        self._threads: list[Stream | Speaker] = []
        # The kernel reports a veth's carrier up to a second late if both ends have the same index.
        self._indexes = itertools.count(1001)

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            for router in self._routers:
                if router.running:
                    router.assert_alive()
        finally:
            for thread in self._threads:
                thread.close()
            for node in self._nodes:
                node.close()
            linux.unmount(self.directory)
            self.directory.rmdir()

    def node(self, name: str, forwarding: bool = True) -> Node:
        self._nodes.append(Node(name, len(self._nodes) + 1, self.directory / name, forwarding))
        return self._nodes[-1]

    def nodes(self, *names: str) -> list[Node]:
        return [self.node(name) for name in names]

    def link(
        self,
        a: Node,
        b: Node,
        net: int | None = None,
        names: tuple[str, str] | None = None,
        xdp: bool = False,
        mtu: int = 1500,
    ) -> tuple[Port, Port]:
        """A veth pair, whose ends are named "to-" and the other node unless `names` says otherwise.

        With `net`, a has 2001:db8:ff:NET::1/64 and 198.19.NET.1/24, and b has ::2 and .2.
        With `xdp`, the offloads are set as native XDP on veth needs them.
        """
        ports = self._veth(a, b, names or (f"to-{b}", f"to-{a}"), mtu)
        for host, port in enumerate(ports, 1):
            self._bring_up(port, net, host)
        for port in ports:
            if xdp:  # only while it is up does a veth tell its peer that it takes XDP frames
                port.node.run("ethtool", "-K", port.name, "tx", "off", "gro", "on")
            self._wait_usable(port)
        return ports

    def host(self, name: str, gateway: Node, net: int, xdp: bool = False) -> Port:
        """A host with default routes, on "eth0". The gateway's end is .1 and has the host's name."""
        near, far = self.link(gateway, self.node(name, forwarding=False), net, (name, "eth0"), xdp)
        far.node.default_via(near)
        return far

    def bridge(self, name: str, members: Sequence[Node], net: int | None = None) -> list[Port]:
        """A shared link: each member gets "to-NAME". The switch is the node of each port's peer."""
        switch = self.node(name, forwarding=False)
        switch.sysctl("ipv6/conf/default/disable_ipv6", 1)
        switch.ip("link add bridge up type bridge mcast_snooping 0")
        ports = []
        for host, member in enumerate(members, 1):
            port, slot = self._veth(member, switch, (f"to-{name}", f"to-{member}"), 1500)
            switch.ip(f"link set dev {slot.name} master bridge up")
            self._bring_up(port, net, host)
            ports.append(port)
        for port in ports:
            self._wait_usable(port)
        return ports

    def xbabel(self, node: Node, config: Json | None = None, start: bool = True, **keys: Any) -> Xbabel:
        """`config` and `keys` are both top-level keys of its file."""
        return self._add(Xbabel(node, self.bpffs, {**(config or {}), **keys}), start)

    def babeld(self, node: Node, start: bool = True, **settings: Any) -> Babeld:
        return self._add(Babeld(node, **settings), start)

    def bird(self, node: Node, start: bool = True, **settings: Any) -> Bird:
        return self._add(Bird(node, **settings), start)

    def frr(self, node: Node, start: bool = True, **settings: Any) -> Frr:
        return self._add(Frr(node, **settings), start)

    def router(
        self,
        kind: str,
        node: Node,
        announce: Sequence[str] = (),
        hello: float | None = HELLO,
        key: str | None = None,
        start: bool = True,
    ) -> Router:
        """ "xbabel", "babeld" or "bird", with the same meaning."""
        if kind != "xbabel":
            peer = self.babeld if kind == "babeld" else self.bird
            return peer(node, start, announce=announce, hello=hello, key=key)
        mesh: Json = {"name": "to-*"}
        config: Json = {"interfaces": [mesh], "announce": [pair_json(pair) for pair in announce]}
        if hello:
            mesh["hello_interval"] = hello
        if key:
            mesh["keys"] = ["lab"]
            config["keys"] = [self.key("lab", key)]
        return self.xbabel(node, config, start)

    def key(self, name: str, secret: str, algorithm: str = "hmac-sha256") -> Json:
        """Writes a key file, and returns the entry for xbabel's "keys"."""
        path = self.directory / f"{name}.key"
        path.touch(mode=0o600)
        path.write_text(secret.encode().hex() + "\n")
        return {"id": name, "algorithm": algorithm, "file": str(path)}

    def stream(self, sender: Node, src: str, receiver: Node, dst: str, rate: int = 1000) -> Stream:
        """Starts at once. Call flow() before the event that is to be measured."""
        stream = Stream(sender, src, receiver, dst, rate)
        self._threads.append(stream)
        return stream

    def speaker(self, port: Port, **settings: Any) -> Speaker:
        speaker = Speaker(port, **settings)
        self._threads.append(speaker)
        return speaker

    def evidence(self) -> list[tuple[str, str]]:
        """Titled logs and routing tables, for the report of a failure."""
        sections = []
        for node in self._nodes[:12]:
            for log in sorted(node.directory.glob("*.log")):
                sections.append((f"{node}: {log.name}", log.read_text(errors="replace")[-4000:]))
            if any(router.node is node for router in self._routers):
                lines = node.run("ip", "route", "show", "table", "all", check=False).stdout.splitlines()
                lines = [line for line in lines if "table local" not in line and not line.startswith("fe80")]
                sections.append((f"{node}: routes", "\n".join(lines[:40])))
        return [(title, text) for title, text in sections if text]

    def _add(self, router: R, start: bool) -> R:
        self._routers.append(router)
        if start:
            router.start()
        return router

    def _veth(self, a: Node, b: Node, names: tuple[str, str], mtu: int) -> tuple[Port, Port]:
        ends = Port(a, names[0]), Port(b, names[1])
        settings = []
        for port, peer in (ends, ends[::-1]):
            index = next(self._indexes)
            port.mac, port.peer = f"02:00:00:00:{index >> 8:02x}:{index & 255:02x}", peer
            port.node.ports[port.name] = port
            settings.append(f"name {port.name} index {index} address {port.mac} mtu {mtu}")
        a.ip(f"link add {settings[0]} type veth peer {settings[1]} netns {b.path}")
        return ends

    @staticmethod
    def _bring_up(port: Port, net: int | None, host: int) -> None:
        commands = [f"link set dev {port.name} up"]
        if net is not None:
            port.ip6, port.ip4 = f"2001:db8:ff:{net}::{host}", f"198.19.{net}.{host}"
            commands += [
                f"address add {own} dev {port.name}" for own in (f"{port.ip6}/64 nodad", f"{port.ip4}/24")
            ]
        port.node.ip(*commands)

    @staticmethod
    def _wait_usable(port: Port) -> None:
        wait_until(
            lambda: port.node.ip(f"-6 address show dev {port.name} scope link -tentative"),
            f"{port} has its link-local address",
        )
