"""Reads a socket as a relay with subscribers must: noting which of our addresses each dialled.

uvloop's transport does not report that, and reads a little faster, so other nodes use it instead.
"""

import asyncio
import socket
from math import inf
from time import perf_counter

from warnrelay.links.door import Ancillary, UdpDoor
from warnrelay.links.endpoint import Endpoint, Receiver
from warnrelay.links.udp import WILDCARDS

READS_PER_TURN = 32
TURN_S = 0.0003  # so that answering subscribers delays no peer
MAX_DOORS = 1024  # remembered; one that is forgotten is made again
_IP_PKTINFO = 8  # Linux: in.h
_CONTROL_BYTES = socket.CMSG_SPACE(20)
_MAX_DRAINED = 16_384


class AddressedEndpoint(Endpoint):
    def __init__(self, sock: socket.socket, receive: Receiver) -> None:
        super().__init__(sock, receive)
        self._buffer = memoryview(bytearray(65_536))
        self._doors: dict[bytes, UdpDoor] = {}
        self._loop = asyncio.get_running_loop()
        if sock.getsockname()[0] not in WILDCARDS:
            return
        if sock.family == socket.AF_INET6:  # it reports IPv4 addresses too, as mapped ones
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        else:
            sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)

    async def start(self) -> None:
        self._loop.add_reader(self.sock.fileno(), self._read, READS_PER_TURN, TURN_S)

    def drain(self) -> None:
        self._read(_MAX_DRAINED, inf)

    def close(self) -> None:
        if self.sock.fileno() >= 0:
            self._loop.remove_reader(self.sock.fileno())
        self.sock.close()

    def _read(self, most: int, for_s: float) -> None:
        buffers = (self._buffer,)
        until = perf_counter() + for_s
        for _ in range(most):
            try:
                size, controls, _, address = self.sock.recvmsg_into(buffers, _CONTROL_BYTES)
            except OSError:
                return
            door = self.door
            if controls:
                door = self._doors.get(controls[0][2]) or self._new_door(controls[0])
            self.receive(door, self._buffer[:size].tobytes(), address)
            if perf_counter() > until:
                return

    def _new_door(self, control: Ancillary) -> UdpDoor:
        """It names our address and no interface, so that the routing table still picks the way."""
        level, kind, info = control
        if level == socket.IPPROTO_IPV6:
            source = info[:16] + bytes(4)  # in6_pktinfo: the address, then the interface
        else:
            source = (
                bytes(4) + info[4:8] + bytes(4)
            )  # in_pktinfo: the interface, then two addresses
        if len(self._doors) >= MAX_DOORS:
            self._doors.clear()
        self._doors[info] = UdpDoor(self.sock, ((level, kind, source),))
        return self._doors[info]
