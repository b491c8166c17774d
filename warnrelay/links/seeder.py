"""Sends the gateway's packets to one relay (§13), each a few times and at a gentle pace."""

import asyncio
import socket
from collections.abc import Mapping
from functools import partial
from heapq import heappop, heappush
from time import monotonic

from warnrelay.inputs.address import Address
from warnrelay.links.transmit import connect
from warnrelay.service.tasks import in_thread, wait_for

FIRST_GAP_S = 0.25  # between copies; it doubles
RESEND_S = 300.0  # everything live, for a relay that was away
AFTER_ERROR_S = 5.0
_PACKET_GAP_S = 0.002


class Seeder:
    """Decides which of the gateway's live packets one relay gets next, and sends it."""

    def __init__(self, address: Address, copies: int, live: Mapping[int, bytes]) -> None:
        self.sent = self.errors = 0
        self.problem: str | None = None
        self._address = address
        self._copies = copies
        self._live = live
        self._fresh: dict[int, None] = {}
        self._again: dict[
            int, tuple[float, int]
        ] = {}  # when the next copy is due, and how many went
        self._order: list[tuple[float, int]] = []  # a heap of the same, with stale entries
        self._resend_at = 0.0
        self._work = asyncio.Event()
        self._sock: socket.socket | None = None

    @property
    def busy(self) -> bool:
        return bool(self._fresh) and not self.problem

    def offer(self, event_id: int) -> None:
        self._fresh[event_id] = None
        self._work.set()

    async def run(self) -> None:
        try:
            while True:
                if monotonic() >= self._resend_at:
                    await self._reconnect()
                due_at, event_id = self._next()
                if event_id is None or due_at > monotonic():
                    await wait_for(self._work, max(due_at - monotonic(), _PACKET_GAP_S))
                else:
                    self._send(event_id)
                    await asyncio.sleep(_PACKET_GAP_S)
        finally:
            if self._sock:
                self._sock.close()

    def _next(self) -> tuple[float, int | None]:
        if self._sock and self._fresh:
            return 0.0, next(iter(self._fresh))
        if self._sock and self._again:
            while self._again.get(self._order[0][1], (None,))[0] != self._order[0][0]:
                heappop(self._order)
            event_id = self._order[0][1]
            if self._again[event_id][0] < self._resend_at:
                return self._again[event_id][0], event_id
        return self._resend_at, None

    def _send(self, event_id: int) -> None:
        _, went = self._again.pop(event_id, (0.0, 0))
        if self._fresh.pop(event_id, True) is None:
            went = 0
        if self._sock and (packet := self._live.get(event_id)):
            if went + 1 < self._copies:
                due_at = monotonic() + FIRST_GAP_S * (1 << went)
                self._again[event_id] = due_at, went + 1
                heappush(self._order, (due_at, event_id))
            for _ in range(2):  # an error may be about an earlier packet, and stops this one
                try:
                    self._sock.send(packet)
                    self.sent += 1
                    break
                except OSError as error:
                    self._failed(error)

    async def _reconnect(self) -> None:
        """Look the relay up again, keeping the last good answer, and send it all that is live."""
        self._resend_at = monotonic() + RESEND_S
        try:
            sock = await in_thread(partial(connect, self._address))
        except (OSError, UnicodeError) as error:
            self._failed(error)
        else:
            sock.setblocking(False)
            if self._sock:
                self._sock.close()
            self._sock = sock
            self.problem = None
        self._fresh = {event_id: None for event_id in self._fresh if event_id in self._live}
        self._again = dict.fromkeys(self._live, (0.0, 0))
        self._order = sorted((0.0, event_id) for event_id in self._live)

    def _failed(self, error: Exception) -> None:
        self.errors += 1
        self.problem = getattr(error, "strerror", None) or str(error)
        self._resend_at = min(self._resend_at, monotonic() + AFTER_ERROR_S)
