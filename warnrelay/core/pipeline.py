"""Bounds, registry, signature, replay, time and area: one verdict per packet (§16)."""

from dataclasses import replace

from warnrelay.core import geo
from warnrelay.core.candidate import Arrival, Candidate
from warnrelay.core.clock import Clock
from warnrelay.core.events.event import Event
from warnrelay.core.events.held import HeldEvents, KeyEvents
from warnrelay.core.events.version import read_version
from warnrelay.core.registry.advisories import judge_advisory
from warnrelay.core.registry.registry import KeyStatus, Registry
from warnrelay.core.verdict import ALERT, Outgoing, Reason, Remark, Verdict
from warnrelay.core.waiting import WaitingRoom
from warnrelay.wire import peek, verify
from warnrelay.wire.packet import MALFORMED, fault

MEMO_SIZE = 8192  # per generation, of which there are two
MAX_UNTIMELY = 4096  # verified alerts dated too far from our clock to be recorded
MAX_UNTIMELY_PER_ORIGIN = 256  # ahead of the clock, and as many behind it
MAX_UNATTACHED = 128  # alerts of retired keys that continue no event that we hold

# Plain names: enum attributes are slow for the flood path.
_DROP = {reason: Verdict(reason) for reason in Reason}
_FAULTS = {reason.value: reason for reason in Reason}
_DUPLICATE = Reason.DUPLICATE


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
        self._unattached = WaitingRoom[Arrival](per_owner=MAX_UNATTACHED, in_all=MAX_UNATTACHED)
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
        verdict = judge_advisory(self.registry, data, now, asked=asked)
        if verdict.changes:
            self.follow_registry()
        return verdict

    def judge_screened(self, data: bytes, now: float) -> Verdict:
        """The same for a datagram that has passed `screen`, though a copy may have come since."""
        if data in self._memo or data in self._older_memo or not peek.is_alert(data):
            return self.judge(data, now)
        return self.judge_alert(data, Arrival(self.clock.running(now), False), now)

    def judge_alert(self, data: bytes, arrival: Arrival, now: float) -> Verdict:
        """The draft's checks in order, for an alert that is within bounds."""
        key = self._signer(data, arrival)  # §6.2
        if not isinstance(key, KeyEvents):
            return _DROP[key]
        case = Candidate(key, read_version(data), arrival, self.clock, now)
        if case.held and case.is_from_an_earlier_use():
            is_later = case.version.seq > case.held.seq
            return Verdict(Reason.EXPIRED, remark=Remark.BACKDATED if is_later else None)
        if case.held and case.starts_a_later_use():
            case.held = None
        if case.held and case.version.seq <= case.held.seq:  # §8
            return self._judge_repeat(case, case.held)
        case.learn_the_time()
        if reason := case.far_from_now():
            self.untimely.add((key.signatory, reason), data, arrival)
            return _DROP[reason]
        if not self.events.make_room(key, case.version.event_id, case.time_s):
            return _DROP[Reason.QUOTA]
        case.judge_time_and_area(self.location)  # §10
        return self._record(case)

    def judge_again(
        self, key: KeyEvents, event: Event, arrival: Arrival, now: float
    ) -> Verdict | None:
        """Look at a held event in today's light. Returns a verdict if it is now accepted."""
        case = Candidate(key, read_version(event.packet), arrival, self.clock, now)
        case.judge_time_and_area(self.location)
        newly_accepted = case.reason is None and not event.accepted
        if not newly_accepted and case.timely == event.timely:
            return None
        event = replace(event, timely=case.timely, accepted=event.accepted or newly_accepted)
        self.events.put(key, case.version, event)
        if not newly_accepted:
            return None
        if case.flood and self._status(key) is KeyStatus.ACTIVE:
            return Verdict(None, outgoing=case.outgoing(event))
        return Verdict(None)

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
                    return self._continuing(key, data, arrival)
        return Reason.BAD_SIGNATURE if origin else Reason.UNKNOWN_ORIGIN

    def _continuing(self, key: KeyEvents, data: bytes, arrival: Arrival) -> KeyEvents | Reason:
        """A retired key starts nothing new. What it would continue may still be on its way."""
        version = read_version(data)
        if version.event_id in key.events or key.replaced_by(version):
            return key
        self._unattached.add(key.signatory, data, arrival)
        return Reason.UNKNOWN_ORIGIN

    def _attach(self, now: float) -> None:
        """A retired key's replacement has been taken, so look again for what ends that in turn."""
        for packet, arrival in self._unattached.take_all():
            self.judge_alert(packet, arrival, now)

    def _judge_repeat(self, case: Candidate, held: Event) -> Verdict:
        """It is dropped, unless it gives us a reason to accept what we already hold."""
        version = case.version
        is_rival = version.seq == held.seq
        reason = _DUPLICATE if is_rival else Reason.SUPERSEDED
        if case.far_from_now():
            return _DROP[reason]
        self._remember(version.packet)
        if version.packet == held.packet:
            return self.judge_again(case.key, held, case.arrival, case.now) or _DROP[reason]
        reuses_seq = is_rival or version.timestamp_s > peek.timestamp_s(held.packet)
        event = held.with_older(version)
        if not reuses_seq and case.came_in_time():
            event = replace(event, timely=True)
        if event != held:
            self.events.put(case.key, version, event)
        return Verdict(reason, remark=Remark.SEQ_REUSED if reuses_seq else None)

    def _record(self, case: Candidate) -> Verdict:
        """Even a dropped alert is recorded: a late CANCEL must still stop its original."""
        event = case.event()
        self.events.put(case.key, case.version, event)
        self._remember(case.version.packet)
        if case.reason:
            return Verdict(case.reason, recorded=True)
        is_retired = case.arrival.asked and self._status(case.key) is KeyStatus.RETIRED
        if is_retired and not case.held:
            self._attach(case.now)
        outgoing = case.outgoing(event) if case.flood and not is_retired else None
        return Verdict(None, outgoing, True, (), case.remark())  # keywords would be slow here

    def _status(self, key: KeyEvents) -> KeyStatus:
        return self.registry.status(key.signatory.origin)

    def _remember(self, data: bytes) -> None:
        if len(self._memo) >= MEMO_SIZE:
            self._older_memo = self._memo
            self._memo = set()
        self._memo.add(data)
