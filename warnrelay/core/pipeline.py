"""Bounds, registry, signature, replay, time and area: one verdict per packet (§16)."""

from typing import NamedTuple

from warnrelay.core import geo
from warnrelay.core.advisories import judge_advisory
from warnrelay.core.clock import TOLERANCE_S, Clock
from warnrelay.core.event import Event, with_newest
from warnrelay.core.events import HeldEvents, KeyEvents
from warnrelay.core.registry import KeyStatus, Registry
from warnrelay.core.verdict import ALERT, Outgoing, Priority, Reason, Remark, Verdict
from warnrelay.core.version import HORIZON_S, MAX_LIFE_S, Version, read_version
from warnrelay.core.waiting import WaitingRoom
from warnrelay.wire import peek, verify
from warnrelay.wire.packet import MALFORMED, fault

MEMO_SIZE = 8192  # per generation, of which there are two
MAX_UNTIMELY = 4096  # verified alerts dated too far from our clock to be recorded
MAX_UNTIMELY_PER_ORIGIN = 256  # ahead of the clock, and as many behind it

# Plain names: enum attributes are slow for the flood path.
_DROP = {reason: Verdict(reason) for reason in Reason}
_FAULTS = {reason.value: reason for reason in Reason}
_DUPLICATE = Reason.DUPLICATE


class Arrival(NamedTuple):
    """How an alert came."""

    at: int  # running time
    asked: bool  # we fetched it while catching up, so expiry bounds it and not its TTL


class _Ruling(NamedTuple):
    """What time and area say of a version."""

    reason: Reason | None
    timely: bool
    flood: bool


class Pipeline:
    """Judges each packet against what the node knows, and records what it learns from it."""

    def __init__(
        self,
        master_key: bytes,
        registry: Registry,
        events: HeldEvents,
        clock: Clock | None = None,
        location: geo.Location | None = None,
        max_packet_bytes: int = 2048,
    ) -> None:
        self.master_key = master_key
        self.registry = registry
        self.events = events
        self.clock = clock or Clock()
        self.location = location
        self.max_packet_bytes = max_packet_bytes
        self.untimely = WaitingRoom[Arrival](per_owner=MAX_UNTIMELY_PER_ORIGIN, in_all=MAX_UNTIMELY)
        self._memo: set[bytes] = set()
        self._older_memo: set[bytes] = set()

    def screen(self, data: bytes) -> Reason | None:
        """The checks that cost too little to queue for: recent copies, and bounds."""
        if len(data) > self.max_packet_bytes:
            return Reason.MALFORMED if fault(data) == MALFORMED else Reason.OVERSIZE
        if data in self._memo or data in self._older_memo:
            return _DUPLICATE
        problem = fault(data)
        return _FAULTS[problem] if problem else None

    def judge(self, data: bytes, now: float, *, asked: bool = False) -> Verdict:
        reason = self.screen(data)
        if reason and not (asked and reason is _DUPLICATE):  # asking may vouch for a stale copy
            return _DROP[reason]
        if peek.is_alert(data):
            return self.judge_alert(data, Arrival(self.clock.running(now), asked), now)
        if not verify(data, self.master_key):
            return _DROP[Reason.BAD_SIGNATURE]
        verdict = judge_advisory(self.registry, data, now)
        if verdict.changes:
            self.follow_registry()
        return verdict

    def judge_alert(self, data: bytes, arrival: Arrival, now: float) -> Verdict:
        """The draft's checks in order, for an alert that is within bounds."""
        key = self._signer(data, arrival)  # §6.2
        if isinstance(key, Reason):
            return _DROP[key]
        version = read_version(data)
        held = key.events.get(version.event_id)
        if held and self._is_from_an_earlier_use(key, held, version, now):
            return _DROP[Reason.EXPIRED]
        if held and self._starts_a_later_use(key, held, version, now):
            held = None
        if held and version.seq <= held.seq:  # §8
            return self._judge_repeat(key, held, version, arrival, now)
        self._learn_the_time(key, version, arrival, now)
        if reason := self._far_from_now(key, version, now):
            self.untimely.add((key.signatory, reason), data, arrival)
            return _DROP[reason]
        if not self._has_room(key, version, now):
            return _DROP[Reason.QUOTA]
        ruling = self._rule(key, held, version, arrival, now)  # §10
        return self._record(key, held, version, ruling, arrival, now)

    def judge_again(
        self, key: KeyEvents, event: Event, arrival: Arrival, now: float
    ) -> Verdict | None:
        """Look at a held event in today's light. Returns a verdict if it is now accepted."""
        version = read_version(event.packet)
        ruling = self._rule(key, event, version, arrival, now)
        newly_accepted = ruling.reason is None and not event.accepted
        if not newly_accepted and ruling.timely == event.timely:
            return None
        event = event._replace(timely=ruling.timely, accepted=event.accepted or newly_accepted)
        self.events.put(key, version, event)
        if not newly_accepted:
            return None
        if not ruling.flood or self._status(key) is not KeyStatus.ACTIVE:
            return Verdict(None)
        return Verdict(None, outgoing=self._outgoing(key, event, version, now))

    def follow_registry(self) -> None:
        """Let go of what revoked keys signed. Call it after changing the registry from outside."""
        for key in self.events:
            if self._status(key) is KeyStatus.REVOKED:
                self.events.forget(key)
        self.forget_copies()

    def forget_copies(self) -> None:
        """Have the next copy of each packet judged in full, because its verdict may differ."""
        self._memo = set()
        self._older_memo = set()

    def worth_sending(self, outgoing: Outgoing, now: float) -> bool:
        """Asked when a queued packet's turn comes, since an event's life can change meanwhile."""
        if outgoing.type != ALERT:
            return True
        origin_key_id, event_id = peek.event_key(outgoing.data)
        origin = self.registry.origins.get(origin_key_id)
        if origin is None:
            return False
        key = self.events.of(origin_key_id, origin.pubkey)
        event = key.events.get(event_id)
        if event is None or event.packet != outgoing.data:
            return False
        return outgoing.late or key.time_s(event, self.clock, now) < event.live_until

    def _signer(self, data: bytes, arrival: Arrival) -> KeyEvents | Reason:
        origin_key_id = peek.origin_key_id(data)
        origin = self.registry.origins.get(origin_key_id)
        if origin and verify(data, origin.pubkey):
            return self.events.of(origin_key_id, origin.pubkey)
        if arrival.asked:
            for key in self.events.under(origin_key_id):
                if self._status(key) is KeyStatus.RETIRED and verify(data, key.signatory.pubkey):
                    continues = _predecessors(key, read_version(data))
                    return key if continues else Reason.UNKNOWN_ORIGIN  # it starts nothing new
        return Reason.BAD_SIGNATURE if origin else Reason.UNKNOWN_ORIGIN

    def _is_from_an_earlier_use(
        self, key: KeyEvents, held: Event, version: Version, now: float
    ) -> bool:
        """A replay from long ago must not overwrite the event that now has its id."""
        time_s = self.clock.reading(key.timeline, now)
        return version.seq >= held.seq and _are_two_events(
            version, read_version(held.packet), time_s
        )

    def _starts_a_later_use(
        self, key: KeyEvents, held: Event, version: Version, now: float
    ) -> bool:
        """Holding an ending for a month must not block its id for that long."""
        if version.seq > held.seq or version.timestamp_s < held.live_until:
            return False
        time_s = self.clock.reading(key.timeline, now)
        return _are_two_events(read_version(held.packet), version, time_s)

    def _judge_repeat(
        self, key: KeyEvents, held: Event, version: Version, arrival: Arrival, now: float
    ) -> Verdict:
        """It is dropped, unless it gives us a reason to accept what we already hold."""
        reason = _DUPLICATE if version.seq == held.seq else Reason.SUPERSEDED
        if self._far_from_now(key, version, now):
            return _DROP[reason]
        self._remember(version.packet)
        if version.packet == held.packet:
            return self.judge_again(key, held, arrival, now) or _DROP[reason]
        is_rival = version.seq == held.seq
        is_newer = version.timestamp_s > peek.timestamp_s(held.packet)
        event = held.with_older(version)
        if not is_rival and not is_newer and self._came_in_time(key, version, arrival, now):
            event = event._replace(timely=True)
        if event != held:
            self.events.put(key, version, event)
        if is_rival or is_newer:
            return Verdict(reason, remark=Remark.SEQ_REUSED)
        return _DROP[reason]

    def _learn_the_time(
        self, key: KeyEvents, version: Version, arrival: Arrival, now: float
    ) -> None:
        wall_at_arrival = now - (self.clock.running(now) - arrival.at)
        self.clock.observe(version, key.timeline, now, wall_at_arrival)
        is_stale = wall_at_arrival >= version.live_until and not arrival.asked
        if is_stale and not peek.is_cancel(version.packet):
            self.clock.too_late(version.timestamp_s, now)

    def _far_from_now(self, key: KeyEvents, version: Version, now: float) -> Reason | None:
        """Such an alert is not recorded, since it could block its event's real versions."""
        if self.clock.too_far_ahead(version.timestamp_s, now):
            return Reason.FUTURE
        age_s = self.clock.reading(key.timeline, now) - version.timestamp_s
        if age_s > MAX_LIFE_S and self.clock.usable(now):
            return Reason.EXPIRED
        return None

    def _has_room(self, key: KeyEvents, version: Version, now: float) -> bool:
        if len(key.events) < self.events.limit_per_origin or version.event_id in key.events:
            return True
        return self.events.make_room(key, self.clock.reading(key.timeline, now))

    def _rule(
        self, key: KeyEvents, held: Event | None, version: Version, arrival: Arrival, now: float
    ) -> _Ruling:
        time_s = self.clock.reading(key.timeline, now)
        may_spread = time_s < version.live_until or not self.clock.usable(now)  # §10.1, §10.4
        timely = self._came_in_time(key, version, arrival, now)
        followed = None
        if held or version.replaces:
            earlier = _predecessors(key, version) if held else _replaced(key, version)
            timely = timely or any(event.timely for event in earlier)
            followed = [event for event in earlier if event.accepted]
        if followed:  # §10.4: what follows an accepted alert goes where that went
            is_live = any(time_s < event.live_until for event in followed)
            is_fresh_datagram = not arrival.asked and arrival.at == self.clock.running(now)
            return _Ruling(None, timely, flood=may_spread or is_live or is_fresh_datagram)
        if not may_spread and not (timely and version.could_be_in_force(time_s)):
            return _Ruling(Reason.EXPIRED, timely, flood=False)
        if self.location and not geo.should_carry(self.location, version.packet):  # §10.2
            return _Ruling(Reason.OUT_OF_AREA, timely, flood=False)
        return _Ruling(None, timely, may_spread)

    def _came_in_time(self, key: KeyEvents, version: Version, arrival: Arrival, now: float) -> bool:
        waited_s = self.clock.running(now) - arrival.at
        time_at_arrival_s = self.clock.reading(key.timeline, now) - waited_s
        return arrival.asked or time_at_arrival_s < version.live_until

    def _record(
        self,
        key: KeyEvents,
        held: Event | None,
        version: Version,
        ruling: _Ruling,
        arrival: Arrival,
        now: float,
    ) -> Verdict:
        """Even a dropped alert is recorded: a late CANCEL must still stop its original."""
        event = with_newest(
            held,
            version,
            arrived_at=arrival.at,
            time_at_arrival_s=self.clock.surely_come(version.timestamp_s, arrival.at, now),
            timely=ruling.timely,
            accepted=ruling.reason is None,
        )
        self.events.put(key, version, event)
        self._remember(version.packet)
        if ruling.reason:
            return Verdict(ruling.reason, recorded=True)
        outgoing = None
        if ruling.flood and (not arrival.asked or self._status(key) is KeyStatus.ACTIVE):
            outgoing = self._outgoing(key, event, version, now)
        remark = self._remark(key, held, version, ruling, now)
        return Verdict(None, outgoing, recorded=True, remark=remark)

    def _remark(
        self, key: KeyEvents, held: Event | None, version: Version, ruling: _Ruling, now: float
    ) -> Remark | None:
        """Why an accepted alert will warn nobody, when its origin cannot have meant that."""
        if peek.is_cancel(version.packet):
            return None
        if not ruling.timely:
            return Remark.BEHIND_TIMELINE
        replacement = key.replaced and key.replacement(version)
        if replacement and version.timestamp_s + HORIZON_S > replacement.covers_until:
            return Remark.ALREADY_REPLACED
        if not held and self.clock.reading(key.timeline, now) >= version.lapses_s:
            return Remark.TOO_OLD
        return None

    def _outgoing(self, key: KeyEvents, event: Event, version: Version, now: float) -> Outgoing:
        if peek.is_test(version.packet):
            priority = Priority.TEST
        elif peek.is_urgent(version.packet):
            priority = Priority.URGENT
        else:
            priority = Priority.NORMAL
        return Outgoing(
            data=version.packet,
            type=ALERT,
            priority=priority,
            origin_key_id=version.origin_key_id,
            subject=version.origin_key_id << 32 | version.event_id,
            late=self.clock.reading(key.timeline, now) >= event.live_until,
        )

    def _status(self, key: KeyEvents) -> KeyStatus:
        return self.registry.status(key.signatory.origin)

    def _remember(self, data: bytes) -> None:
        if len(self._memo) >= MEMO_SIZE:
            self._older_memo = self._memo
            self._memo = set()
        self._memo.add(data)


def _predecessors(key: KeyEvents, version: Version) -> list[Event]:
    """The held events that this version revises or replaces."""
    own = key.events.get(version.event_id)
    replaced = _replaced(key, version)
    return [own, *replaced] if own else replaced


def _replaced(key: KeyEvents, version: Version) -> list[Event]:
    return [key.events[other] for other in version.replaces if other in key.events]


def _are_two_events(old: Version, new: Version, time_s: float) -> bool:
    """Whether `old` was long over when `new` took its id, so that their seqs are unrelated."""
    long_before = old.timestamp_s + HORIZON_S < min(new.timestamp_s, time_s)
    not_ahead = new.timestamp_s <= time_s + TOLERANCE_S
    return long_before and not_ahead and not old.could_be_in_force(new.timestamp_s)
