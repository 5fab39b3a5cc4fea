"""Raw frames in and out of one interface."""

import select
import socket
import struct

from . import linux
from .node import Port

_ETH_P_ALL = 3
_LINKTYPE_ETHERNET = 1
_SNAPSHOT = 1 << 17


class Capture:
    """Listens from the moment that it is made. It cannot see what XDP takes or sends on its own interface."""

    def __init__(self, port: Port, outgoing: bool = False) -> None:
        self.port = port
        self._outgoing = outgoing
        self._frames: list[bytes] = []
        self._socket = port.node.socket(socket.AF_PACKET, socket.SOCK_RAW)
        linux.deepen_receive_buffer(self._socket)
        self._socket.bind((port.name, _ETH_P_ALL))

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, frame: bytes) -> None:
        self._socket.send(frame)

    def frames(self) -> list[bytes]:
        """All since the start or the last take()."""
        while select.select([self], [], [], 0)[0]:
            frame, (_, _, direction, *_) = self._socket.recvfrom(_SNAPSHOT)
            if self._outgoing or direction != socket.PACKET_OUTGOING:
                self._frames.append(frame)
        return list(self._frames)

    def take(self) -> list[bytes]:
        taken = self.frames()
        self._frames.clear()
        return taken

    def decode(self, expression: str = "udp port 6696") -> str:
        """What `tcpdump -vv` makes of the frames so far."""
        path = self.port.node.directory / f"{self.port.name}.pcap"
        with path.open("wb") as file:
            file.write(struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAPSHOT, _LINKTYPE_ETHERNET))
            for frame in self.frames():
                file.write(struct.pack("IIII", 0, 0, len(frame), len(frame)) + frame)
        # -K: veth leaves checksums to a card that is not there.
        return self.port.node.run("tcpdump", "-Z", "root", "-ntvvK", "-r", path, expression).stdout
