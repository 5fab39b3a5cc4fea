"""A real DHCPv6 server and real clients, each with the machine's files read-only and a /run of its own."""

import json
from collections.abc import Mapping

from .node import Node, Port
from .process import Process, require
from .sandbox import Sandbox
from .wait import wait_until


def _run_apart(sandbox: Sandbox, files: Mapping[str, str], program: str, arguments: str = "") -> Process:
    """These programs fork and change their user, so only the end of their process namespace ends them all."""
    for path, text in files.items():
        sandbox.run("install", "-D", "-m644", "/dev/stdin", path, input=text)
    script = f"{require(program)} {arguments}; exit"
    return sandbox.spawn("unshare", "--pid", "--fork", "--kill-child", "sh", "-c", script)


class Kea:
    """Delegates one prefix on a port."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._sandbox = Sandbox(port.node)
        self._process: Process | None = None

    def delegate(self, prefix: str) -> None:
        """Starts anew, with no memory of any lease."""
        if self._process:
            self._process.stop(9)
            wait_until(lambda: not self._listens(), "the old server has gone")
        address, length = prefix.split("/")
        pool = {"prefix": address, "prefix-len": int(length), "delegated-len": int(length)}
        settings = {
            "interfaces-config": {"interfaces": [self._port.name]},
            "server-id": {"type": "EN", "enterprise-id": 32473, "identifier": "01", "persist": False},
            "lease-database": {"type": "memfile", "persist": False},
            "subnet6": [{"subnet": f"{self._port.ip6}/64", "interface": self._port.name, "pd-pools": [pool]}],
        }
        files = {"/run/kea/kea.json": json.dumps({"Dhcp6": settings}), "/run/lock/kea/empty": ""}
        self._sandbox.run("rm", "-f", "/run/kea/kea.kea-dhcp6.pid")
        self._process = _run_apart(self._sandbox, files, "kea-dhcp6", "-c /run/kea/kea.json")
        wait_until(self._listens, "the DHCPv6 server listens")

    def _listens(self) -> bool:
        return bool(self._port.node.run("ss", "-Hlun", "sport = 547").stdout)


def start_dhcpcd(node: Node, wan: str, lan: str) -> Process:
    settings = f"""
        duid
        nodev
        nodelay
        ipv6only
        script /bin/true
        noipv6rs
        allowinterfaces {wan} {lan}
        interface {wan}
        ipv6rs
        ia_pd 1 {lan}/0/64
    """
    files = {"/run/dhcpcd.conf": settings, "/var/lib/dhcpcd/empty": ""}
    return _run_apart(Sandbox(node), files, "dhcpcd", "--nobackground --debug --config /run/dhcpcd.conf")


def start_networkd(node: Node, wan: str, lan: str) -> Process:
    keep = "KeepConfiguration=static\nIPv6DuplicateAddressDetection=0"
    files = {
        "/run/systemd/networkd.conf.d/xbabel.conf": (
            "[Network]\nManageForeignRoutes=no\nManageForeignRoutingPolicyRules=no\n"
        ),
        "/run/systemd/network/wan.network": (
            f"[Match]\nName={wan}\n[Network]\nDHCP=ipv6\nIPv6AcceptRA=yes\n{keep}\n"
            "[DHCPv6]\nWithoutRA=solicit\nUseAddress=no\nDUIDType=link-layer\n"
        ),
        "/run/systemd/network/lan.network": (
            f"[Match]\nName={lan}\n[Network]\nDHCPPrefixDelegation=yes\nIPv6AcceptRA=no\n{keep}\n"
            "[DHCPPrefixDelegation]\nToken=::1\nSubnetId=0\n"
        ),
    }
    return _run_apart(Sandbox(node), files, "/lib/systemd/systemd-networkd")
