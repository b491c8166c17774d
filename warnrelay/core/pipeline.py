"""Bounds, registry, signature, replay, time and area: one verdict per packet (§16)."""

from collections.abc import Iterable

from warnrelay.core import geo
from warnrelay.core.advisories import judge_advisory
from warnrelay.core.clock import Clock
from warnrelay.core.registry import Change, Registry
from warnrelay.core.replay import HORIZON_S, Entry, ReplayCache
from warnrelay.core.verdict import ALERT, Outgoing, Priority, Reason, Verdict
from warnrelay.wire import Flag, peek, tlv, verify
from warnrelay.wire.alert import ROUTING, TLV_BLOCK
from warnrelay.wire.packet import MALFORMED, fault

MEMO_SIZE = 8192  # per generation, of which there are two

# Plain names and integers: enum attributes and operators are slow for a per-packet path.
_DROP = {reason: Verdict(reason) for reason in Reason}
_FAULTS = {reason.value: reason for reason in Reason}
_DUPLICATE = Reason.DUPLICATE
_OVERSIZE = Reason.OVERSIZE
_URGENT_FLAG = int(Flag.URGENT)
_CANCEL_FLAG = int(Flag.CANCEL)
_TEST_FLAG = int(Flag.TEST)
_, _URGENT, _NORMAL, _TEST = Priority


class Pipeline:
    """Judges each packet against what the node knows, and records what it learns from it."""

    def __init__(
        self,
        master_key: bytes,
        registry: Registry,
        replay: ReplayCache,
        clock: Clock | None = None,
        location: geo.Location | None = None,
        max_packet_bytes: int = 2048,
    ) -> None:
        self.master_key = master_key
        self.registry = registry
        self.replay = replay
        self.clock = clock or Clock()
        self.location = location
        self.max_packet_bytes = max_packet_bytes
        self._memo: set[bytes] = set()
        self._older_memo: set[bytes] = set()

    def screen(self, data: bytes) -> Reason | None:
        """The checks that cost too little to queue for: recent copies, and bounds."""
        if len(data) > self.max_packet_bytes:
            return Reason.MALFORMED if fault(data) == MALFORMED else _OVERSIZE
        if data in self._memo or data in self._older_memo:
            return _DUPLICATE
        problem = fault(data)
        return _FAULTS[problem] if problem else None

    def judge(self, data: bytes, now: float) -> Verdict:
        if reason := self.screen(data):
            return _DROP[reason]
        if peek.is_alert(data):
            return self._judge_alert(data, now)
        return self._judge_advisory(data, now)

    def settle(self, changes: Iterable[Change]) -> None:
        """Forget what removed keys signed. Call it after changing the registry from outside."""
        for change in changes:
            if change.lost:
                self.replay.forget(change.lost.origin_key_id)
                self._memo = set()
                self._older_memo = set()

    def tick(self, now: float) -> None:
        # A clock that has just leapt ahead must not take every CANCEL with it.
        if not self.clock.just_stepped(now):
            self.replay.expire(now)

    def clock_stepped(self, by_s: float, now: float) -> None:
        self.clock.stepped(by_s, now)
        self.replay.shift(round(by_s), now)

    def worth_sending(self, outgoing: Outgoing, now: float) -> bool:
        """Asked when a queued packet's turn comes, since an event's life can change meanwhile."""
        if isinstance(outgoing.subject, bytes):
            return True
        entry = self.replay.get(*divmod(outgoing.subject, 1 << 32))
        if entry is None or entry.packet != outgoing.data:
            return False
        return outgoing.late or now < entry.live_until

    def _judge_alert(self, data: bytes, now: float) -> Verdict:
        key_id = peek.origin_key_id(data)
        origin = self.registry.origins.get(key_id)
        if origin is None:
            return _DROP[Reason.UNKNOWN_ORIGIN]
        if not verify(data, origin.pubkey):
            return _DROP[Reason.BAD_SIGNATURE]

        flags, timestamp_s, event_id, seq, ttl_s, lat, lon, radius_10m = ROUTING.unpack_from(data)
        sure = self.clock.sure(now) and not self.clock.fresh_before_step(timestamp_s, ttl_s, now)
        issued = timestamp_s if sure else int(now)
        age_s = int(now) - issued
        too_old = age_s > HORIZON_S
        too_new = -age_s > self.clock.max_ahead_s
        seen = self.replay.get(key_id, event_id)

        if seen and seq <= seen.seq:  # §8
            if sure and not too_old and not too_new:
                self._outlive(key_id, event_id, seen, issued, ttl_s)
                self._remember(data)
            return _DROP[Reason.DUPLICATE if seq == seen.seq else Reason.SUPERSEDED]
        self.clock.compare(timestamp_s, now)
        if age_s > ttl_s and not flags & _CANCEL_FLAG:
            self.clock.too_late(timestamp_s, now)
        if too_old or too_new:
            return _DROP[Reason.EXPIRED if too_old else Reason.FUTURE]
        if not seen and not self.replay.make_room(key_id, now):
            return _DROP[Reason.QUOTA]

        reason = None
        if not (seen and seen.accepted):  # §10.4: what follows an accepted alert goes where it went
            if age_s > ttl_s:  # §10.1
                reason = Reason.EXPIRED
            elif self.location and not _in_area(self.location, data, lat, lon, radius_10m):
                reason = Reason.OUT_OF_AREA  # §10.2

        live_until = issued + ttl_s + 1
        keep_until = issued + HORIZON_S + 1
        if seen:
            live_until = max(live_until, seen.live_until)
            keep_until = max(keep_until, seen.keep_until)
        entry = Entry(seq, live_until, keep_until, reason is None, not sure, data)
        self.replay.put(key_id, event_id, entry)
        self._remember(data)
        if reason:
            return Verdict(reason, None, True)
        priority = _TEST if flags & _TEST_FLAG else _URGENT if flags & _URGENT_FLAG else _NORMAL
        outgoing = Outgoing(
            data, ALERT, priority, key_id, key_id << 32 | event_id, now >= live_until
        )
        return Verdict(None, outgoing, True)

    def _judge_advisory(self, data: bytes, now: float) -> Verdict:
        if not verify(data, self.master_key):
            return _DROP[Reason.BAD_SIGNATURE]
        verdict = judge_advisory(self.registry, data, now)
        self.settle(verdict.changes)
        return verdict

    def _outlive(self, key_id: int, event_id: int, seen: Entry, issued: int, ttl_s: int) -> None:
        """An event is live as long as any version seen, even one that arrived too late."""
        live_until = max(seen.live_until, issued + ttl_s + 1)
        keep_until = max(seen.keep_until, issued + HORIZON_S + 1)
        if (live_until, keep_until) != (seen.live_until, seen.keep_until):
            longer = seen._replace(live_until=live_until, keep_until=keep_until)
            self.replay.put(key_id, event_id, longer)

    def _remember(self, data: bytes) -> None:
        if len(self._memo) >= MEMO_SIZE:
            self._memo, self._older_memo = set(), self._memo
        self._memo.add(data)


def _in_area(here: geo.Location, data: bytes, lat: int, lon: int, radius_10m: int) -> bool:
    if radius_10m:
        return geo.circle_reaches(here, lat, lon, radius_10m)
    return geo.polygon_reaches(here, tlv.read(data[TLV_BLOCK]).polygon)
