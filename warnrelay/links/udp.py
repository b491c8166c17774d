"""UDP sockets on the listening port: an open one, and one connected to each peer.

Each socket has its own kernel buffer, so strangers cannot crowd out a peer's packets. uvloop reads
them. We send on them directly, because a transport would queue without limit or priority.
"""

import asyncio
import errno
import socket
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from warnrelay.inputs.address import Address
from warnrelay.service.sockets import MAPPED, bind

RECEIVE_BUFFER_BYTES = 4 << 20
SEND_BUFFER_BYTES = 32 << 10  # small, since URGENT cannot overtake what the kernel holds
_MAX_DRAINED = 16_384
_SO_MEMINFO = 55  # Linux: sock_diag.h
_MEMINFO_DROPS = struct.Struct("32xI")
_DISCARD_PORT = 9

SocketAddress = tuple[Any, ...]
Receiver = Callable[[bytes, SocketAddress], None]


class Endpoint(asyncio.DatagramProtocol):
    """One UDP socket that the event loop reads."""

    def __init__(self, sock: socket.socket, receive: Receiver) -> None:
        self.sock = sock
        self.on_error: Callable[[Exception], None] | None = None
        self.datagram_received = receive  # type: ignore[assignment]  # saves a call per packet
        self._transport: asyncio.DatagramTransport | None = None

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, sock=self.sock)
        # libuv turns this on, which would let another program bind our port.
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)

    def error_received(self, exc: Exception) -> None:
        if self.on_error:
            self.on_error(exc)

    def kernel_drops(self) -> int:
        try:
            info = self.sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            return int(_MEMINFO_DROPS.unpack(info)[0])
        except (OSError, struct.error):
            return 0

    def drain(self) -> None:
        """Read what the kernel already holds."""
        with suppress(BlockingIOError):
            for _ in range(_MAX_DRAINED):
                with suppress(ConnectionError):
                    self.datagram_received(*self.sock.recvfrom(65_536))

    def release(self) -> None:
        """Close a peer's socket without losing a packet."""
        with suppress(OSError):  # aim it elsewhere first, so that new arrivals take the open socket
            host, _, *scope = self.sock.getsockname()
            self.sock.connect((host, _DISCARD_PORT, *scope))
        with suppress(OSError):
            self.drain()
        self.close()

    def close(self) -> None:
        (self._transport or self.sock).close()


def open_sockets(addresses: Sequence[Address]) -> list[socket.socket]:
    socks = []
    for address in addresses:
        ipv6_only = any(a.port == address.port and ":" not in a.host for a in addresses)
        sock = bind(address, socket.SOCK_DGRAM, "listen", ipv6_only=ipv6_only)
        # Only after binding, so that a second daemon fails instead of sharing the port.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        socks.append(sock)
    return socks


def granted_buffer(sock: socket.socket) -> int:
    # Linux reports double, for its own bookkeeping: socket(7).
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2


def route(open_sock: socket.socket, target: SocketAddress) -> tuple[SocketAddress, str]:
    """The target as this socket writes it, and the local address that the kernel would send from.

    Raises OSError when there is no way from that socket to the target. Nothing is sent.
    """
    if open_sock.family == socket.AF_INET6 and len(target) == 2:
        target = (MAPPED + target[0], target[1], 0, 0)
    elif open_sock.family == socket.AF_INET and len(target) > 2:
        raise OSError(errno.EAFNOSUPPORT, "it is an IPv6 address")
    with _sibling(open_sock) as probe:
        host, _, *scope = open_sock.getsockname()
        probe.bind((host, 0, *scope))
        probe.connect(target)
        return target, probe.getsockname()[0]


def connected_socket(open_sock: socket.socket, target: SocketAddress) -> socket.socket:
    """A socket on the same port that receives from `target` alone; port 0 matches any port."""
    sock = _sibling(open_sock)
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        sock.setblocking(False)
        sock.bind(open_sock.getsockname())
        sock.connect(target)
    except OSError:
        sock.close()
        raise
    return sock


def _sibling(open_sock: socket.socket) -> socket.socket:
    sock = socket.socket(open_sock.family, socket.SOCK_DGRAM)
    if sock.family == socket.AF_INET6:
        option = (socket.IPPROTO_IPV6, socket.IPV6_V6ONLY)
        sock.setsockopt(*option, open_sock.getsockopt(*option))
    return sock
