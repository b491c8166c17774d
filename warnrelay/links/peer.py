"""Sending to one peer: at once when it is idle, otherwise by priority and at its pace."""

import asyncio
import errno
import socket
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

from warnrelay.core.intake import Lane
from warnrelay.core.link.outbox import Outbox, Pacer, repeat_delays
from warnrelay.core.sender import Listed
from warnrelay.core.verdict import Outgoing, Priority
from warnrelay.links.settings import PeerSettings
from warnrelay.links.udp import Endpoint, SocketAddress
from warnrelay.service.metrics import Histogram

SENDS_PER_TURN = 32
MAX_REPEATS_WAITING = 1024
_BUFFER_FULL_S = 0.005
_NO_ROUTE_S = 1.0
_BUFFER_FULL = (errno.EAGAIN, errno.ENOBUFS)
_NO_ROUTE = (errno.ENETUNREACH, errno.ENETDOWN, errno.EHOSTUNREACH, errno.EADDRNOTAVAIL)
_BOUNDS_S = Histogram.BOUNDS_S


@dataclass(frozen=True, slots=True)
class Route:
    """The way to a peer. Without an endpoint of its own, it shares the open socket."""

    open_sock: socket.socket
    target: SocketAddress
    local_host: str
    endpoint: Endpoint | None

    def sender(self) -> Callable[[bytes], int]:
        return self.endpoint.sock.send if self.endpoint else self.send_from_open_socket

    def send_from_open_socket(self, data: bytes) -> int:
        return self.open_sock.sendto(data, self.target)


class Peer:
    """A listed neighbour: what waits for it, the route to it, and its counts."""

    def __init__(
        self,
        settings: PeerSettings,
        worth_sending: Callable[[Outgoing], bool],
        latencies: Sequence[Histogram],
    ) -> None:
        self.sender = Listed(settings.label)
        self.lane = Lane(self.sender)
        self.outbox = Outbox()
        self.route: Route | None = None
        self.problem: str | None = "not resolved yet"
        self.last_error: str | None = None
        self.sent = self.send_errors = self._repeats_waiting = 0
        self._worth_sending = worth_sending
        self._latencies = latencies
        self._send: Callable[[bytes], int] | None = None
        self._pacer: Pacer | None = None
        self._timer: asyncio.Handle | None = None
        self.configure(settings)

    def configure(self, settings: PeerSettings) -> None:
        self.settings = settings
        self.sender.name = settings.label
        self._repeats = settings.repeats
        rate = settings.max_bytes_per_s
        if rate != (self._pacer and self._pacer.bytes_per_s):
            self._pacer = Pacer(rate) if rate else None
            self._wake_in(0)

    def attach(self, route: Route | None) -> None:
        """Until a peer has a route its packets wait: DNS may be the last thing back after a cut."""
        self.route = route
        self._send = route.sender() if route else None
        if route and route.endpoint:
            route.endpoint.on_error = self._count_error
        self._wake_in(0)

    def offer(self, outgoing: Outgoing, read_at: float) -> None:
        if self.outbox.size or self._pacer:
            self.outbox.push(outgoing, read_at)
            # A waiting timer was set for the packet then at the front, which may be larger.
            if self._pacer or not self._timer:
                self._flush()
        elif (retry_s := self._transmit(outgoing, read_at)) is not None:
            self.outbox.push(outgoing, read_at)
            self._wake_in(retry_s)

    def _flush(self) -> None:
        for _ in range(SENDS_PER_TURN):
            queued = self.outbox.peek(self._worth_sending)
            if queued is None:
                return
            size = len(queued[0].data)
            now = perf_counter()
            wait_s = (self._pacer and self._pacer.delay(size, now)) or self._transmit(*queued)
            if wait_s is not None:
                self._wake_in(wait_s)
                return
            self.outbox.discard(queued[0].subject)
            if self._pacer:
                self._pacer.spend(size, now)
        self._wake_in(0)

    def _transmit(self, outgoing: Outgoing, read_at: float) -> float | None:
        """None when the packet is done with, else the seconds until it is worth trying again."""
        if self._send is None:
            return _NO_ROUTE_S
        try:
            self._send(outgoing.data)
        except OSError as error:
            if failure := self._try_again(outgoing.data, error):
                if failure.errno in _BUFFER_FULL:
                    return _BUFFER_FULL_S
                return _NO_ROUTE_S if failure.errno in _NO_ROUTE else None
        self.sent += 1
        took = perf_counter() - read_at
        latency = self._latencies[outgoing.priority]
        latency.counts[bisect_left(_BOUNDS_S, took)] += 1
        latency.sum += took
        if self._repeats and self._repeats_waiting < MAX_REPEATS_WAITING:
            for delay_s in repeat_delays(outgoing, self._repeats):
                self._repeats_waiting += 1
                asyncio.get_running_loop().call_later(delay_s, self._repeat, outgoing)
        return None

    def _repeat(self, outgoing: Outgoing) -> None:
        """As a normal packet, so that it delays no first copy and is not repeated in its turn."""
        self._repeats_waiting -= 1
        if self._worth_sending(outgoing):
            self.offer(replace(outgoing, priority=Priority.NORMAL), perf_counter())

    def _try_again(self, data: bytes, error: OSError) -> OSError | None:
        """An error may be about an earlier packet, or about a local address that has gone."""
        if error.errno in _BUFFER_FULL or self.route is None:
            return error
        self._count_error(error)
        if self.route.endpoint:
            for send in (self.route.endpoint.sock.send, self.route.send_from_open_socket):
                try:
                    send(data)
                except OSError as again:
                    error = again
                    if error.errno in _BUFFER_FULL:
                        break
                else:
                    return None
        return error

    def _count_error(self, error: Exception) -> None:
        self.send_errors += 1
        self.last_error = getattr(error, "strerror", None) or str(error)

    def _wake_in(self, delay_s: float) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self.outbox.size and self._send:
            # uvloop rounds to milliseconds, and a delay rounded to 0 would spin.
            delay_s = delay_s and max(delay_s, 0.001)
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._wake)

    def _wake(self) -> None:
        self._timer = None
        self._flush()
