"""One UDP socket that the event loop reads.

uvloop does the reading. We send on the socket directly, because its transport would queue without
limit or priority.
"""

import asyncio
import errno
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from warnrelay.core.link.cookies import SocketAddress
from warnrelay.links.udp import sockets
from warnrelay.links.udp.reply_socket import UdpReplySocket

_MAX_DRAINED = 16_384
_SO_MEMINFO = 55  # Linux: sock_diag.h
_MEMINFO_DROPS = struct.Struct("32xI")
_DISCARD_PORT = 9

Receiver = Callable[[UdpReplySocket, bytes, SocketAddress], None]


class Endpoint(asyncio.DatagramProtocol):
    """Hands each datagram to `receive`, and each ICMP error to `on_error`.

    Replies leave by `reply_socket`, which must outlast this socket if that is a peer's.
    """

    def __init__(
        self,
        sock: socket.socket,
        receive: Receiver,
        on_error: Callable[[OSError], None] | None = None,
        reply_socket: UdpReplySocket | None = None,
    ) -> None:
        self.sock = sock
        self.reply_socket = reply_socket or UdpReplySocket(sock)
        self._on_error = on_error
        self._transport: asyncio.DatagramTransport | None = None
        self._set_receiver(receive)

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, sock=self.sock)
        # libuv turns this on, which would let another program bind our port.
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)

    def error_received(self, exc: Exception) -> None:
        sockets.discard_errors(self.sock)
        if self._on_error and isinstance(exc, OSError):
            self._on_error(exc)

    def kernel_drops(self) -> int:
        try:
            info = self.sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            return int(_MEMINFO_DROPS.unpack(info)[0])
        except (OSError, struct.error):
            return 0

    def drain(self) -> None:
        """Read what the kernel already holds."""
        for _ in range(_MAX_DRAINED):
            try:
                data, address = self.sock.recvfrom(65_536)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno == errno.EBADF:
                    return
                self.error_received(error)
            else:
                self.datagram_received(data, address)

    def stop_reading(self) -> None:
        """Take in what the kernel holds, and ignore whatever comes later."""
        self.drain()
        self._set_receiver(lambda *_: None)

    def release(self) -> None:
        """Close a peer's socket without losing a packet."""
        with suppress(OSError):  # aim it elsewhere first, so that new arrivals take the open socket
            host, _, *scope = self.sock.getsockname()
            self.sock.connect((host, _DISCARD_PORT, *scope))
        self.drain()
        self.close()

    def close(self) -> None:
        (self._transport or self.sock).close()

    def _set_receiver(self, receive: Receiver) -> None:
        """In place of a method, which saves a call for each packet of a flood."""
        self.receive = receive
        self.datagram_received = partial(receive, self.reply_socket)  # type: ignore[method-assign]
