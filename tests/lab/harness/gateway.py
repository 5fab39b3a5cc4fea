"""One xbabel between two hosts, and a way to tell which path its packets take."""

import json
from typing import Any

from . import bpf
from .lab import Lab
from .node import Json, Port
from .probe import Prober
from .wait import wait_equal

_PROBES = 20


def _far_end(port: Port) -> Port:
    assert port.peer is not None
    return port.peer


class Gateway:
    """a (198.19.1.2) - router - b (198.19.2.2). The router's interfaces are named "a" and "b"."""

    def __init__(self, lab: Lab, mode: str = "auto", start: bool = True, **keys: Any) -> None:
        self.lab = lab
        self.mode = mode
        self.router = lab.node("router")
        self.a = lab.host("a", self.router, 1, xdp=mode == "xdp")
        self.b = lab.host("b", self.router, 2, xdp=mode == "xdp")
        self._prober = Prober(self.a, {"b": self.b})
        # Without a listener, b's Port Unreachable errors would cross the router too.
        self.b.node.socket().bind(("::", 40000))
        self.agent = lab.xbabel(self.router, start=False, interfaces=self.interfaces(), **keys)
        if start:
            self.start()

    def interfaces(self, **settings: Any) -> list[Json]:
        """The "interfaces" key. `settings` are those of "a"."""
        common = {"babel": False, "dataplane": self.mode}
        return [{"name": "a", **common, **settings}, {"name": "*", **common}]

    def start(self) -> None:
        self.agent.start()
        self.wait_paths("kernel" if self.mode == "off" else "fast")

    def path(self, src: str, dst: str, prober: Prober | None = None, patient: bool = False) -> str:
        """What became of a burst: "fast", "kernel", "dropped", or a description of a mixture.

        A patient caller expects the burst to arrive, and waits for it even on a busy machine.
        """
        before = self.router.kernel_forwarded()
        answers = (prober or self._prober).probe([(src, dst)] * _PROBES, _PROBES if patient else 0)
        by_kernel = self.router.kernel_forwarded() - before
        arrived = _PROBES - answers.count(None)
        if arrived == 0:
            return "dropped"
        if arrived == _PROBES and by_kernel in (0, _PROBES):
            return "kernel" if by_kernel else "fast"
        return f"{arrived} of {_PROBES} arrived, and the kernel forwarded {by_kernel}"

    def paths(self, patient: bool = False) -> tuple[str, str]:
        """From a to b, in IPv4 and in IPv6."""
        return (self.path(self.a.ip4, self.b.ip4, patient=patient),
                self.path(self.a.ip6, self.b.ip6, patient=patient))

    def wait_paths(self, ipv4: str, ipv6: str | None = None) -> None:
        __tracebackhide__ = True
        wait_equal(self.paths, (ipv4, ipv6 or ipv4), "the paths of IPv4 and IPv6")

    def wait_path(self, src: str, dst: str, expected: str, prober: Prober | None = None) -> None:
        __tracebackhide__ = True
        wait_equal(lambda: self.path(src, dst, prober), expected, f"the path from {src} to {dst}")

    def obstacles(self) -> list[Json]:
        found: list[Json] = self.agent.show("status")["fast_path"]["obstacles"]
        return found

    def wait_obstacles(self, *reasons: str) -> list[Json]:
        __tracebackhide__ = True
        wait_equal(lambda: {each["reason"] for each in self.obstacles()}, set(reasons), "the obstacles")
        return self.obstacles()

    def interface(self, name: str) -> Json:
        found: Json = next((each for each in self.agent.show("interfaces") if each["name"] == name), {})
        return found

    def wait_hook(self, name: str, hook: str, words: str = "") -> None:
        """`words` are part of the reason."""
        __tracebackhide__ = True

        def observe() -> tuple[str, str]:
            shown = self.interface(name)
            reason = shown.get("hook_reason") or ""
            return shown.get("hook", ""), words if words in reason else reason

        wait_equal(observe, (hook, words), f"the hook of {name}")

    def tc(self, command: str) -> str:
        return self.router.run("tc", *command.split()).stdout

    def filters(self, interface: str, side: str = "ingress") -> list[Json]:
        listed = json.loads(self.tc(f"-json filter show dev {interface} {side}") or "[]")
        return [each for each in listed if "options" in each]

    def xdp_program(self, interface: str) -> int | None:
        link = self.router.ip_json(f"link show dev {interface}")[0]
        return int(link["xdp"]["prog"]["id"]) if "xdp" in link else None

    def pins(self) -> list[str] | None:
        """None without the folder."""
        folder = self.agent.pin_dir
        return sorted(pin.name for pin in folder.iterdir()) if folder.exists() else None

    def assert_nothing_left(self) -> None:
        assert self.pins() is None
        for port in (_far_end(self.a), _far_end(self.b)):
            assert self.xdp_program(port.name) is None
            assert bpf.tcx_programs(port) == []
            assert "xbabel" not in str(self.filters(port.name))
