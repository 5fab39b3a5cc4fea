"""What the slow tests download or build once, and keep on the machine."""

import os
import subprocess
from pathlib import Path

from .agent import REPOSITORY

CACHE = Path("/var/cache/xbabel-tests")


def _cached(variable: str, folder: str, script: str, *arguments: str) -> Path:
    done = subprocess.run([REPOSITORY / "tests/lab" / script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, f"{script} needs `deploy/install-deps slow-tests`: {done.stderr[-3000:]}"
    return Path(os.environ.get(variable, CACHE / folder))


def tool(name: str) -> Path:
    return _cached("XBABEL_TOOLS", "tools", "fetch-tools") / name


def kubernetes_program(name: str) -> Path:
    return _cached("XBABEL_KUBERNETES", "kubernetes", "build-kubernetes") / name


def arm64_kernel() -> Path:
    return Path(f"{_cached('XBABEL_KERNEL', 'kernel', 'fetch-kernel', 'arm64')}-arm64")


def newer_kernel() -> Path:
    return Path(f"{_cached('XBABEL_KERNEL', 'kernel', 'fetch-kernel', '6.12')}-6.12")
