"""Runs a command under Debian's kernel in QEMU, with no way out and this machine's files read-only."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from .agent import binary
from .process import Unavailable, require

_KERNEL = Path(os.environ.get("XBABEL_KERNEL", "/var/cache/xbabel-tests/kernel"))
_BOOT_MODULES = ["virtio_pci", "9pnet_virtio", "9p"]
_INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod /$module.ko; done
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,cache=loose,msize=262144,ro host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sysfs /host/sys
/busybox mount -t devtmpfs dev /host/dev
/busybox mount -t tmpfs run /host/run
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run
exec /busybox switch_root /host /bin/sh -c {command}
"""


def load_order(kernel: Path, names: Iterable[str], order: list[Path]) -> list[Path]:
    """Passes over what is built in."""
    for name in names:
        for module in (kernel / "modules").glob(re.sub("[-_]", "[-_]", name) + ".ko"):
            if module not in order:
                needs = re.findall(rb"\0depends=([^\0]*)", module.read_bytes())[0].decode()
                load_order(kernel, filter(None, needs.split(",")), order).append(module)
    return order


def _nic_options(cables: Sequence[tuple[str, str]]) -> list[str]:
    options = []
    for cable, models in enumerate(cables):
        for end, model in enumerate(models):
            options += ["-netdev", f"hubport,id=n{cable}-{end},hubid={cable}"]
            options += ["-device", f"{model},netdev=n{cable}-{end},mac={cable_mac(cable, end)},romfile="]
    return options


def cable_mac(cable: int, end: int) -> str:
    return f"02:00:00:01:{cable:02x}:{end:02x}"


def _make_initramfs(directory: Path, kernel: Path, modules: Sequence[str], command: str) -> Path:
    root = directory / "initramfs"
    (root / "host").mkdir(parents=True)
    order = load_order(kernel, [*_BOOT_MODULES, *modules], [])
    for file in (*order, Path(require("busybox"))):
        shutil.copy(file, root)
    script = f"{command}; echo guest status $?; echo o > /proc/sysrq-trigger; sleep 10"
    (root / "init").write_text(
        _INIT.format(modules=" ".join(module.stem for module in order), command=shlex.quote(script))
    )
    (root / "init").chmod(0o755)
    archive = subprocess.run(
        [require("busybox"), "cpio", "-o", "-H", "newc"],
        cwd=root,
        check=True,
        input="\n".join(os.listdir(root)).encode(),
        capture_output=True,
    )
    (directory / "initrd").write_bytes(archive.stdout)
    return directory / "initrd"


def script_command(script: str) -> str:
    """The shell command that runs a test file as a script, with the harness and the binary under test."""
    variables = [f"PYTHONPATH={Path(__file__).parents[1]}", f"XBABEL_BIN={binary()}"]
    return shlex.join(["env", *variables, sys.executable, script])


def run_in_guest(
    directory: Path,
    modules: Sequence[str],
    command: str,
    timeout: float,
    cables: Sequence[tuple[str, str]] = (),
    kernel: Path = _KERNEL,
) -> tuple[bool, str]:
    """Whether the shell command succeeded, and all that the console showed.

    A cable joins two of the guest's NICs, of the given models, to each other and to nothing else.
    """
    if not (kernel / "modules/e1000e.ko").exists():
        raise Unavailable(f"{kernel} holds no kernel with drivers; tests/lab/fetch-kernel gets one")
    console = directory / "console"
    try:
        subprocess.run(
            [
                require("setpriv"),
                "--pdeathsig",
                "KILL",
                require("qemu-system-x86_64"),
                "-accel",
                "tcg",
                "-m",
                "1536",
                "-nodefaults",
                "-nic",
                "none",
                *_nic_options(cables),
                "-display",
                "none",
                "-no-reboot",
                "-serial",
                f"file:{console}",
                "-kernel",
                kernel / "vmlinuz",
                "-initrd",
                _make_initramfs(directory, kernel, modules, command),
                "-append",
                "console=ttyS0 loglevel=4 panic=-1 mitigations=off no_timer_check cryptomgr.notests",
                "-virtfs",
                "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
            ],
            stdin=subprocess.DEVNULL,
            check=True,
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        return False, console.read_text(errors="replace") + f"\nstopped after {timeout:g} s"
    shown = console.read_text(errors="replace")
    return "guest status 0\n" in shown, shown
