"""Datagrams in, verdicts out. Reading is cheap and eager; verifying is dear and takes turns."""

import asyncio
from collections.abc import Callable, Mapping
from time import perf_counter

from warnrelay.core.early import EarlyAlerts
from warnrelay.core.intake import Intake, Lane
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.sender import Fetched, Sender
from warnrelay.core.verdict import Reason, Verdict
from warnrelay.daemon.wallclock import WallClock
from warnrelay.links.udp import SocketAddress
from warnrelay.service.sockets import source_of

READS_PER_TURN = 32  # libuv's limit for one socket; reaching it means that more are waiting
TURN_S = 0.0003
_UNJUDGED = Verdict(Reason.MALFORMED)
_OVERLOAD = Reason.OVERLOAD
_UNKNOWN_ORIGIN = Reason.UNKNOWN_ORIGIN

Act = Callable[[Verdict, bytes, float, Sender], None]
"""Takes a verdict, its packet, when that was read, and its sender."""


class Ingress:
    """Screens and queues each datagram, and judges the queues in short turns of the loop."""

    def __init__(
        self,
        pipeline: Pipeline,
        clock: WallClock,
        peer_lanes: Mapping[tuple[str, int], Lane],
        act: Act,
    ) -> None:
        self.intake = Intake()
        self.received = 0
        self.dropped = dict.fromkeys(Reason, 0)
        self._pipeline = pipeline
        self._clock = clock
        self._peer_lanes = peer_lanes
        self._act = act
        self._screen = pipeline.screen
        self._call_soon = asyncio.get_running_loop().call_soon
        self._early = EarlyAlerts()
        self._busy = False
        self._received_before_turn = 0
        self._full: SocketAddress | None = None  # a suspect just refused, with the packet's flags
        self._full_flags = b""

    def receive(self, data: bytes, address: SocketAddress) -> None:
        """The flood path: it runs for every datagram, and trades some clarity for speed."""
        self.received += 1
        if address == self._full and data[6:7] == self._full_flags:
            self.dropped[_OVERLOAD] += 1  # reading must outrun a flood, so this comes first
            return
        if reason := self._screen(data):
            self.dropped[reason] += 1
            return
        host = address[0]
        lane = (
            self._peer_lanes.get((host, address[1]))
            or self._peer_lanes.get((host, 0))
            or self.intake.stranger(source_of(host))
        )
        read_at = perf_counter()
        if lane is None or not self.intake.offer(lane, data, read_at):
            self.dropped[_OVERLOAD] += 1
            if lane and lane.suspect:
                self._full = address
                self._full_flags = data[6:7]
        elif not self._busy:
            # An idle node answers without waiting for the loop to come round.
            self._busy = True
            self._received_before_turn = self.received
            try:
                self._judge_next(caught_up=True)
            finally:
                self._call_soon(self._turn)

    def judge(self, data: bytes, sender: Fetched) -> Reason | None:
        """For a packet that we asked for, at a pace that the caller keeps."""
        verdict = self._pipeline.judge(data, self._clock.now(), asked=True)
        self.arrived(data, verdict, sender)
        return verdict.reason

    def arrived(self, data: bytes, verdict: Verdict, sender: Fetched) -> None:
        """Count and act on a packet that came by another way than the intake."""
        self.received += 1
        if verdict.reason:
            self.dropped[verdict.reason] += 1
        self._act(verdict, data, perf_counter(), sender)

    def retry_unknown_origins(self) -> None:
        """Queue again, as new arrivals, the alerts whose key has become known."""
        for lane, data in self._early.take_known(self._pipeline.registry.origins, perf_counter()):
            self.received += 1
            current = self.intake.current(lane)
            if current is None or not self.intake.offer(current, data, perf_counter()):
                self.dropped[_OVERLOAD] += 1
        if self.intake.size and not self._busy:
            self._busy = True
            self._call_soon(self._turn)

    def _turn(self) -> None:
        caught_up = self.received - self._received_before_turn < READS_PER_TURN
        self._received_before_turn = self.received
        self._busy = self.intake.size > 0
        if self._busy:
            self._call_soon(self._turn)
            until = perf_counter() + TURN_S
            while (lane := self._judge_next(caught_up=caught_up)) is not None:
                if not caught_up or lane.suspect or perf_counter() > until:
                    break

    def _judge_next(self, *, caught_up: bool) -> Lane | None:
        taken = self.intake.take(caught_up=caught_up)
        if taken is None:
            return None
        lane, data, read_at = taken
        self._full = None
        verdict = _UNJUDGED
        try:
            verdict = self._pipeline.judge(data, self._clock.now())
        finally:  # a fault in judging one packet must not strand the rest of its lane
            self.intake.done(lane, verdict)
            if verdict.reason:
                self.dropped[verdict.reason] += 1
        self._act(verdict, data, read_at, lane.sender)
        if verdict.reason is _UNKNOWN_ORIGIN:
            self._early.hold(lane, data, read_at)
        elif verdict.changes:
            self.retry_unknown_origins()
        return lane
