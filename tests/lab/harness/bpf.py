"""Other people's BPF programs, and a look at hooks that Debian 12's tools cannot show."""

import ctypes
import os
import struct
from pathlib import Path

from .node import Port
from .process import Unavailable

TC_NEXT, TC_PASS, TC_DROP = -1, 0, 2
XDP_DROP, XDP_PASS = 1, 2

_PROGRAM_TYPES = {"tc": (3, 0), "xdp": (6, 37)}  # with the expected attach type
_TCX = {"ingress": 46, "egress": 47}
_BEFORE = 1 << 3
_ARRAY = 2

_libbpf = ctypes.CDLL("libbpf.so.1")


def _checked(result: int, what: str) -> int:
    if result < 0:
        raise OSError(-result, f"{what}: {os.strerror(-result)}")
    return result


def _instruction(code: int, dst: int = 0, src: int = 0, value: int = 0, offset: int = 0) -> bytes:
    return struct.pack("<BBhi", code, src << 4 | dst, offset, value)


class Program:
    """Counts the packets that it sees, and gives each the same verdict. It lasts as long as its pin.

    With `mark`, a tc program counts only the packets that have it.
    """

    def __init__(self, pin: Path, kind: str, verdict: int, mark: int | None = None) -> None:
        self.pin = pin
        counter = _checked(_libbpf.bpf_map_create(_ARRAY, b"seen", 4, 8, 1, None), "make a map")
        # r2 = skb->mark; if r2 != mark, skip the counting
        selector = [] if mark is None else [_instruction(0x61, 2, 1, 0, 8), _instruction(0x55, 2, 0, mark, 4)]
        code = b"".join(
            [
                *selector,
                _instruction(0x18, 1, 2, counter),
                _instruction(0),  # r1 = &counter[0]
                _instruction(0xB7, 2, 0, 1),  # r2 = 1
                _instruction(0xDB, 1, 2),  # lock *r1 += r2
                _instruction(0xB7, 0, 0, verdict),  # r0 = verdict
                _instruction(0x95),  # exit
            ]
        )
        _load(pin, kind, code)
        _pin(counter, Path(f"{pin}-seen"))

    def seen(self) -> int:
        count = ctypes.c_uint64()
        counter = _open(Path(f"{self.pin}-seen"))
        _checked(_libbpf.bpf_map_lookup_elem(counter, bytes(4), ctypes.byref(count)), "read a map")
        os.close(counter)
        return count.value

    def attach_tcx(self, port: Port, direction: str = "ingress", first: bool = False) -> None:
        tcx_programs(port)
        options = struct.pack("<QI4x", 16, _BEFORE if first else 0)
        program, index = _open(self.pin), port.index
        with port.node.entered():
            link = _libbpf.bpf_link_create(program, index, _TCX[direction], options)
        os.close(program)
        _pin(_checked(link, "attach to tcx"), Path(f"{self.pin}-link"))

    def replace(self, link_pin: Path) -> None:
        link, program = _open(link_pin), _open(self.pin)
        _checked(_libbpf.bpf_link_update(link, program, None), f"update {link_pin}")
        os.close(link)
        os.close(program)

    def detach_tcx(self) -> None:
        detach(Path(f"{self.pin}-link"))


class Stamp:
    """A tc program that sets the "mark" or the "priority" of every packet, and passes it on."""

    def __init__(self, pin: Path, field: str, value: int) -> None:
        self.pin = pin
        # skb->field = r2 = value; return TC_ACT_UNSPEC
        store = [
            _instruction(0xB7, 2, 0, value),
            _instruction(0x63, 1, 2, 0, {"mark": 8, "priority": 32}[field]),
        ]
        _load(pin, "tc", b"".join([*store, _instruction(0xB7, 0, 0, -1), _instruction(0x95)]))


def _load(pin: Path, kind: str, code: bytes) -> None:
    program_type, attach_type = _PROGRAM_TYPES[kind]
    options = struct.pack("<QiI", 16, 0, attach_type)
    program = _libbpf.bpf_prog_load(
        program_type, b"other", b"MIT", code, ctypes.c_size_t(len(code) // 8), options
    )
    _pin(_checked(program, "load a program"), pin)


def _open(pin: Path) -> int:
    return _checked(_libbpf.bpf_obj_get(bytes(pin)), f"open {pin}")


def _pin(descriptor: int, pin: Path) -> None:
    _checked(_libbpf.bpf_obj_pin(descriptor, bytes(pin)), f"pin {pin}")
    os.close(descriptor)


def detach(pin: Path) -> None:
    """As `bpftool link detach` does. The pin stays."""
    link = _open(pin)
    _checked(_libbpf.bpf_link_detach(link), f"detach {pin}")
    os.close(link)


def tcx_programs(port: Port, direction: str = "ingress") -> list[int]:
    """The ids of those on one side, in the order in which they run."""
    ids, count, index = (ctypes.c_uint32 * 64)(), ctypes.c_uint32(64), port.index
    with port.node.entered():
        if _libbpf.bpf_prog_query(index, _TCX[direction], 0, None, ids, ctypes.byref(count)) < 0:
            raise Unavailable("tcx needs Linux 6.6")
    return list(ids[: count.value])
