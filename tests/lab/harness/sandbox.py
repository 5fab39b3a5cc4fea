"""Runs programs that manage a network, so that they change nothing outside a node's network namespace."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from .node import Node
from .process import Process, require
from .wait import wait_until

# The arguments are the folders that get a private copy. Only /proc/sys/net belongs to the network namespace.
_SET_UP = """
set -e
mount -t tmpfs tmpfs /run
for folder; do
    mkdir -p "/run/copies$folder"
    cp -a "$folder/." "/run/copies$folder"
    mount --bind "/run/copies$folder" "$folder"
done
for folder in /var/lib /var/log; do mount -t tmpfs tmpfs $folder; done
for program in /sbin/modprobe /sbin/rmmod; do
    if [ -e $program ]; then mount --bind /bin/true $program; fi
done
for folder in /proc/sys/*; do
    if [ $folder != /proc/sys/net ]; then mount -o bind,ro $folder $folder; fi
done
mount -o remount,bind,ro /sys
mount -o remount,bind,ro /
echo ready
exec sleep infinity
"""


class Sandbox:
    """A mount namespace in which the machine's files and settings are read-only, and no module is loaded."""

    def __init__(self, node: Node, copies: Sequence[str] = ()) -> None:
        self.node = node
        command = ["unshare", "--mount", "--propagation", "private", "sh", "-c", _SET_UP, "sandbox"]
        holder = node.spawn(*command, *copies, log="sandbox")
        wait_until(lambda: "ready" in holder.log() or holder.status is not None, "the sandbox is set up")
        assert holder.status is None, holder.log()
        self._enter = ["nsenter", f"--mount=/proc/{holder.pid}/ns/mnt", "env", "TMPDIR=/run"]

    def run(
        self, *argv: str | Path, check: bool = True, input: str = "", env: Sequence[str] = ()
    ) -> subprocess.CompletedProcess[str]:
        """`env` holds entries NAME=VALUE."""
        __tracebackhide__ = True
        return self.node.run(*self._enter, *env, require(argv[0]), *argv[1:], check=check, input=input)

    def spawn(self, *argv: str | Path) -> Process:
        return self.node.spawn(*self._enter, require(argv[0]), *argv[1:], log=Path(argv[0]).name)
