"""The gateway's main loop: reconcile what has changed, sign what is due, store it and send it."""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from math import inf
from time import monotonic

from warnrelay import wire
from warnrelay.core.clock import EARLIEST_PLAUSIBLE
from warnrelay.core.describe import summary
from warnrelay.errors import OperationError
from warnrelay.gateway.deriver import Deriver
from warnrelay.gateway.issuer import Issuer, Key
from warnrelay.gateway.mesh import LivePackets
from warnrelay.gateway.poller import Poller
from warnrelay.gateway.pushes.listener import Listener
from warnrelay.gateway.relays import Relays
from warnrelay.gateway.store.writer import Writer
from warnrelay.gateway.warnings.event import Event
from warnrelay.service.logs import log
from warnrelay.service.tasks import in_thread, wait_for, wait_while
from warnrelay.wire import Alert, Signer

TICK_S = 1.0
FORGET_S = 60.0
GATHER_S = 0.3  # how long a message waits for the rest of its poll, which may supersede it
SIGNED_PER_ROUND = 100
SIGNING_S = 0.1  # after which a round sends what a slow signer has signed so far
_OFFERED_PER_TURN = 500
_TURN_S = 0.02  # a turn for each family would make a round as slow as a hundred busy turns

Follower = Poller | Listener


class SigningLoop:
    """Signs and sends what is due, in short rounds, so that no new warning waits long."""

    def __init__(
        self,
        *,
        issuer: Issuer,
        signers: Mapping[Key, Signer],
        followers: Collection[Follower],
        writer: Writer,
        relays: Relays,
        live: LivePackets,
    ) -> None:
        self.issued = 0
        self.faults: dict[str, str] = {}  # by the part that fails
        self.share_clock_ahead: Callable[[int], None] = lambda _: None  # with a home's node
        self._issuer = issuer
        self._planner = issuer.planner
        self._deriver = Deriver(issuer.planner)
        self._signers = signers
        self._followers = followers
        self._writer = writer
        self._relays = relays
        self._live = live
        self._work = asyncio.Event()
        self._is_in_a_round = True
        self._forgotten_at = self._offered_at = -inf

    @property
    def is_busy(self) -> bool:
        return self._is_in_a_round or self._work.is_set() or self._writer.is_catching_up

    @property
    def can_sign(self) -> bool:
        return self.faults.keys().isdisjoint(("clock", "signer"))

    def wake(self) -> None:
        self._work.set()

    async def run(self) -> None:
        while self._relays.is_worth_waiting_for():
            await asyncio.sleep(0.02)
            self._issuer.adopt_unread(int(time.time()))
        has_more = False
        while True:
            if not has_more:
                await wait_while(lambda: any(one.is_reading for one in self._followers), GATHER_S)
            self._work.clear()
            has_more = await self._round()
            if not has_more:
                self._is_in_a_round = False
                await wait_for(self._work, TICK_S)
                self._is_in_a_round = True

    async def offer_what_is_live(self) -> None:
        """Bring what relays can fetch in line with the events."""
        self._offered_at = monotonic()
        events = list(self._issuer.live(int(time.time())))
        for start in range(0, len(events), _OFFERED_PER_TURN):
            self._live.offer(events[start : start + _OFFERED_PER_TURN])
            await asyncio.sleep(0)
        self._live.keep_only(events)

    async def store(self) -> None:
        """Write what has changed to disk. This waits for a second at most."""
        await self._writer.flush(self._relays.have_answered())

    async def _round(self) -> bool:
        """Do one round, and return whether there is more to do at once."""
        has_more = False
        if time.time() < EARLIEST_PLAUSIBLE:
            self._fault("clock", "the clock reads before 2026, so no alert can be dated")
        else:
            self._fault("clock", None)
            await self._reconcile()
            signed, has_more = await self._sign()
            has_more |= self._deriver.has_more
            await self._store_then_send(signed)
        if monotonic() - self._offered_at >= TICK_S or not has_more:
            await self.offer_what_is_live()
        self._live.has_no_feed = all(feed.is_failing for feed in self._followers)
        return has_more

    async def _reconcile(self) -> None:
        now = int(time.time())
        pollers = [one for one in self._followers if isinstance(one, Poller)]
        self._follow_the_feeds_time(pollers)
        if monotonic() - self._forgotten_at >= FORGET_S:
            self._forgotten_at = monotonic()
            self._issuer.forget(now)
            await asyncio.sleep(0)
        self._issuer.follow_the_mesh(self._relays.mesh(), now)
        for poller in pollers:
            poller.note_absences()
        results = await self._deriver.next_results(now)
        turn_began = monotonic()
        for result in results:
            self._planner.reconcile(result, int(time.time()))
            if monotonic() - turn_began > _TURN_S:
                await asyncio.sleep(0)
                turn_began = monotonic()

    def _follow_the_feeds_time(self, pollers: Sequence[Poller]) -> None:
        """Judge what has expired by the latest `Date` of any feed, if ours is far later still."""
        known = [ahead_s for one in pollers if (ahead_s := one.source.clock_ahead_s) is not None]
        have_all_polled = all(one.tally.polls["ok"] for one in pollers)  # not so after a reload
        if known or have_all_polled:
            self._planner.archive.clock_ahead_s = min(known, default=0)
        self.share_clock_ahead(self._planner.archive.clock_ahead_s)

    async def _sign(self) -> tuple[list[Event], bool]:
        """Sign some due events. Returns those events, and whether more are due."""
        now = int(time.time())
        due = self._issuer.due(now)
        if not due:
            return [], False
        alerts = [(one.key, self._issuer.next_alert(one, now)) for one in due[:SIGNED_PER_ROUND]]
        try:
            packets = await in_thread(partial(_encode, alerts, self._signers))
        except OperationError as error:
            self._fault("signer", str(error))
            return [], False
        self._fault("signer", None)
        for one, (_, alert), packet in zip(due, alerts, packets, strict=False):
            self._issuer.issued(one, alert, packet)
            log.info("alert_issued", **summary(packet))
        self.issued += len(packets)
        return [one.event for one in due[: len(packets)]], len(due) > len(packets)

    async def _store_then_send(self, signed: Sequence[Event]) -> None:
        """Store new packets and send them, even if storing fails: the mesh remembers each `seq`."""
        await self.store()
        problem = self._writer.problem
        words = f"the store cannot be written, though alerts still go out: {problem}"
        self._fault("store", problem and words)
        for event in signed:
            self._relays.send(event.packet, event.details)

    def _fault(self, part: str, cause: str | None) -> None:
        """Record why a part fails, and log that once. With no cause, the part works again."""
        if not cause:
            self.faults.pop(part, None)
            return
        if part not in self.faults:
            log.error("gateway_failing", cause=cause)
        self.faults[part] = cause


def _encode(alerts: Sequence[tuple[Key, Alert]], signers: Mapping[Key, Signer]) -> list[bytes]:
    """Sign alerts in order, as far as time allows and the signer works."""
    started = monotonic()
    packets: list[bytes] = []
    for key, alert in alerts:
        try:
            packets.append(wire.encode(alert, signers[key]))
        except OperationError:
            if not packets:
                raise
            break
        if monotonic() - started > SIGNING_S:
            break
    return packets
