"""The system calls that Python 3.11 does not wrap."""

import ctypes
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CLONE_NEWNS = 0x00020000
_CLONE_NEWNET = 0x40000000
_MS_REC_PRIVATE = 0x4000 | 0x40000
_MNT_DETACH = 2
_SO_RCVBUFFORCE = 33
_OWN_NETWORK = "/proc/thread-self/ns/net"

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int, what: str) -> None:
    if result != 0:
        code = ctypes.get_errno()
        raise OSError(code, f"{what}: {os.strerror(code)}")


def hide_future_mounts() -> None:
    """From here on, what this thread and its children mount is theirs alone, and goes when they do."""
    _check(_libc.unshare(_CLONE_NEWNS), "unshare")
    _check(_libc.mount(None, b"/", None, ctypes.c_ulong(_MS_REC_PRIVATE), None), "make mounts private")


def mount(kind: str, target: Path) -> None:
    target.mkdir(exist_ok=True)
    _check(_libc.mount(kind.encode(), bytes(target), kind.encode(), ctypes.c_ulong(0), None), f"mount {kind}")


def unmount(target: Path) -> None:
    _check(_libc.umount2(bytes(target), _MNT_DETACH), "umount")


@contextmanager
def _returning() -> Iterator[None]:
    home = os.open(_OWN_NETWORK, os.O_RDONLY)
    try:
        yield
    finally:
        _check(_libc.setns(home, _CLONE_NEWNET), "setns")
        os.close(home)


def new_network() -> int:
    """A network namespace without a name: it lasts as long as the descriptor and the processes in it."""
    with _returning():
        _check(_libc.unshare(_CLONE_NEWNET), "unshare")
        return os.open(_OWN_NETWORK, os.O_RDONLY)


@contextmanager
def in_network(descriptor: int) -> Iterator[None]:
    with _returning():
        _check(_libc.setns(descriptor, _CLONE_NEWNET), "setns")
        yield


def deepen_receive_buffer(sock: socket.socket) -> None:
    """A reader that is starved of CPU must not be the one who loses the packets."""
    sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 256 << 20)


def favour(pid: int) -> None:
    """Keeps a router's timers on time beside compilers and other tests."""
    try:
        os.setpriority(os.PRIO_PROCESS, pid, -10)
        if os.getsid(pid) == pid:  # Linux may share the CPU among sessions first
            Path(f"/proc/{pid}/autogroup").write_text("-10")
    except OSError:
        pass
