"""Runs a program of an arm64 root file system under QEMU, with no network."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .cache import arm64_kernel
from .machine import load_order
from .process import require

_INIT = """#!/bin/sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin:/applets
busybox mount -t proc proc /proc
busybox --install -s /applets
mount -t sysfs sysfs /sys; mount -t bpf bpf /sys/fs/bpf; mount -t devtmpfs dev /dev; mount -t tmpfs run /run
for module in {modules}; do insmod /$module; done
{command}
echo guest status $?
poweroff -f
"""


def run_on_arm64(root: Path, modules: Sequence[str], command: str) -> tuple[bool, str]:
    """Whether the command succeeded, and all that the console showed. `root` needs a shell and busybox."""
    kernel = arm64_kernel()
    order = load_order(kernel, modules, [])
    for module in order:
        shutil.copy(module, root)
    for folder in ("applets", "proc", "sys", "dev", "run", "var"):
        (root / folder).mkdir(exist_ok=True)
    (root / "var/run").symlink_to("/run")
    (root / "init").write_text(_INIT.format(modules=" ".join(each.name for each in order), command=command))
    (root / "init").chmod(0o755)
    initrd, console = root.with_name("initrd"), root.with_name("console")
    subprocess.run(
        ["sh", "-ec", f"find . | {require('cpio')} --quiet -o -H newc >{initrd}"], cwd=root, check=True
    )
    options = "-M virt -cpu cortex-a57 -accel tcg -m 2G -nodefaults -nic none -display none -no-reboot"
    subprocess.run(
        [require("setpriv"), "--pdeathsig", "KILL", require("qemu-system-aarch64"), *options.split()]
        + ["-serial", f"file:{console}", "-kernel", f"{kernel}/vmlinuz", "-initrd", str(initrd)]
        + ["-append", "console=ttyAMA0 loglevel=4 panic=-1 mitigations=off cryptomgr.notests"],
        stdin=subprocess.DEVNULL,
        check=True,
        timeout=1800,
    )
    shown = console.read_text(errors="replace")
    return "guest status 0\n" in shown, shown
