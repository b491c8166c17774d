"""Reads a socket as a relay with subscribers must: noting which of our addresses each dialled.

uvloop's transport does not report that, and reads a little faster, so other nodes use it instead.
"""

import asyncio
import socket
from math import inf
from time import perf_counter

from warnrelay.links.udp.endpoint import Endpoint, Receiver
from warnrelay.links.udp.reply_socket import IP_PKTINFO, Ancillary, UdpReplySocket
from warnrelay.links.udp.sockets import WILDCARDS

READS_PER_TURN = 32
TURN_S = 0.0003  # so that answering subscribers delays no peer
CROWDED_PER_S = 1000
PAUSE_S = 0.004  # between reads of a crowded socket; listed peers have sockets of their own
_COUNT_S = 0.1
MAX_REPLY_SOCKETS = 1024  # remembered; one that is forgotten is made again
_CONTROL_BYTES = socket.CMSG_SPACE(20)
_MAX_DRAINED = 16_384


class AddressedEndpoint(Endpoint):
    """An open socket, read in short turns, and in batches while it is crowded."""

    def __init__(self, sock: socket.socket, receive: Receiver) -> None:
        super().__init__(sock, receive)
        self._buffer = memoryview(bytearray(65_536))
        self._reply_sockets: dict[bytes, UdpReplySocket] = {}
        self._loop = asyncio.get_running_loop()
        self._pause: asyncio.Handle | None = None
        self._reads = 0
        self._counted_from = perf_counter()
        self._per_s = 0.0
        if sock.getsockname()[0] not in WILDCARDS:
            return
        if sock.family == socket.AF_INET6:  # it reports IPv4 addresses too, as mapped ones
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        else:
            sock.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)

    async def start(self) -> None:
        self._resume()

    def drain(self) -> None:
        self._read(_MAX_DRAINED, inf)

    def close(self) -> None:
        if self._pause:
            self._pause.cancel()
        if self.sock.fileno() >= 0:
            self._loop.remove_reader(self.sock.fileno())
        self.sock.close()

    def _resume(self) -> None:
        self._pause = None
        self._loop.add_reader(self.sock.fileno(), self._on_readable)

    def _on_readable(self) -> None:
        if self._read(READS_PER_TURN, TURN_S) and self._is_crowded():
            self._loop.remove_reader(self.sock.fileno())
            self._pause = self._loop.call_later(PAUSE_S, self._after_pause)

    def _after_pause(self) -> None:
        if self._read(READS_PER_TURN, TURN_S) and self._is_crowded():
            self._pause = self._loop.call_later(PAUSE_S, self._after_pause)
        else:
            self._resume()

    def _is_crowded(self) -> bool:
        """Whether so many packets come that waking for each would cost more than answering it."""
        now = perf_counter()
        if now - self._counted_from >= _COUNT_S:
            self._per_s = self._reads / (now - self._counted_from)
            self._reads = 0
            self._counted_from = now
        return self._per_s > CROWDED_PER_S

    def _read(self, most: int, for_s: float) -> bool:
        """Returns whether the socket is now empty."""
        buffers = (self._buffer,)
        until = perf_counter() + for_s
        for _ in range(most):
            try:
                size, controls, _, address = self.sock.recvmsg_into(buffers, _CONTROL_BYTES)
            except OSError:
                return True
            self._reads += 1
            reply_socket = self.reply_socket
            if controls:
                reply_socket = self._reply_sockets.get(controls[0][2]) or self._new_reply_socket(
                    controls[0]
                )
            self.receive(reply_socket, self._buffer[:size].tobytes(), address)
            if perf_counter() > until:
                break
        return False

    def _new_reply_socket(self, control: Ancillary) -> UdpReplySocket:
        level, _, info = control
        packed = info[:16] if level == socket.IPPROTO_IPV6 else info[4:8]
        host = socket.inet_ntop(self.sock.family, packed)
        if len(self._reply_sockets) >= MAX_REPLY_SOCKETS:
            self._reply_sockets.clear()
        self._reply_sockets[info] = UdpReplySocket.from_host(self.sock, host)
        return self._reply_sockets[info]
