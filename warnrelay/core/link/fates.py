"""What a node lacks of what it is offered, and what became of what it was sent."""

from collections import OrderedDict
from collections.abc import Callable, Hashable

from warnrelay.core.candidate import Arrival, Candidate
from warnrelay.core.catalogue.ids import AlertId, as_advisory, as_alert, id_of
from warnrelay.core.events.event import Event, is_binding
from warnrelay.core.events.held import KeyEvents
from warnrelay.core.events.version import read_version
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry.registry import RECENT_ADVISORIES, KeyStatus
from warnrelay.core.sender import Listed, Stranger
from warnrelay.core.subscribe.cells import cell_of
from warnrelay.core.verdict import Reason, Verdict
from warnrelay.wire import AdvisoryNew, AdvisoryRefresh, advisory, peek, verify
from warnrelay.wire.link import Fate, SnapshotTag
from warnrelay.wire.packet import fault

MAX_REFUSALS = 16_384
QUOTA_RETRY_S = 600


class Fates:
    """A repaired packet that we refuse is remembered, so that we stop asking that sender for it.

    When the facts behind the refusals change, `epoch` does too, and senders offer everything again.
    """

    def __init__(self, pipeline: Pipeline, wall: Callable[[], float], first_epoch: int) -> None:
        self.epoch = first_epoch
        self._pipeline = pipeline
        self._wall = wall
        self._refusals: OrderedDict[tuple[Hashable, bytes], Fate] = OrderedDict()
        self._has_refused = False
        self._over_quota_at: int | None = None  # running time
        self._facts: object = None
        self._advisory_ids: set[bytes] = set()

    @property
    def trusts_nobody(self) -> bool:
        return not self._pipeline.registry.origins

    @property
    def registry_version(self) -> int:
        return self._pipeline.registry.version

    def refresh(self) -> None:
        pipeline = self._pipeline
        now = self._wall()
        facts = (
            pipeline.registry.derivations,
            pipeline.clock.basis(now),
            pipeline.max_packet_bytes,
        )
        since = self._over_quota_at
        may_have_room = since is not None and pipeline.clock.running(now) - since > QUOTA_RETRY_S
        if facts == self._facts and not may_have_room:
            return
        self._facts = facts
        self._advisory_ids = set(map(id_of, pipeline.registry.advisories()))
        if self._has_refused:
            self.epoch = (self.epoch + 1) % (1 << 64)
        self._refusals.clear()
        self._has_refused = False
        self._over_quota_at = None

    def of_id(self, packet_id: bytes, sender: Listed | Stranger) -> Fate:
        """An event that we hold only as a stale datagram is missing, if the sender can vouch."""
        if alert := as_alert(packet_id):
            fate = self._of_alert_id(alert, can_vouch(sender))
        else:
            fate = self._of_advisory_id(packet_id)
        if fate is Fate.MISSING:
            return self._refusals.get((_name(sender), packet_id), fate)
        return fate

    def judge(self, packet: bytes, sender: Listed | Stranger) -> Verdict:
        """The verdict on a packet that this sender repaired. Any advisory may fill a gap."""
        asked = can_vouch(sender) or not peek.is_alert(packet)
        verdict = self._pipeline.judge(packet, self._wall(), asked=asked)
        self._note(packet, verdict.reason, sender)
        return verdict

    def screen(self, packet: bytes, sender: Listed | Stranger) -> Reason | None:
        """Why a repaired packet is not worth a verification, if it is not."""
        reason = self._pipeline.screen(packet)
        may_be_vouched_for = reason is Reason.DUPLICATE and can_vouch(sender)
        if may_be_vouched_for and not self._pipeline.events.holds(packet):
            return None
        self._note(packet, reason, sender)
        return reason

    def _note(self, packet: bytes, reason: Reason | None, sender: Listed | Stranger) -> None:
        if reason is None or reason is Reason.OVERLOAD or fault(packet):
            return
        self.refresh()
        packet_id = id_of(packet)
        if self.of_id(packet_id, sender) is not Fate.MISSING:
            return
        self._refusals[_name(sender), packet_id] = Fate.__members__.get(reason.name, Fate.REFUSED)
        self._has_refused = True
        if reason is Reason.QUOTA and self._over_quota_at is None:
            self._over_quota_at = self._pipeline.clock.running(self._wall())
        if len(self._refusals) > MAX_REFUSALS:
            self._refusals.popitem(last=False)

    def of_key(self, origin_key_id: int, pubkey: bytes) -> Fate:
        origin = self._pipeline.registry.origins.get(origin_key_id)
        if origin is None:
            return Fate.UNKNOWN_ORIGIN
        return Fate.ACCEPTED if origin.pubkey == pubkey else Fate.BAD_SIGNATURE

    def of_packet(self, packet: bytes) -> Fate:
        """A receipt. It changes nothing, and may cost a verification."""
        if fault(packet) or len(packet) > self._pipeline.max_packet_bytes:
            return Fate.REFUSED
        return self._of_alert(packet) if peek.is_alert(packet) else self._of_advisory(packet)

    def lacks_snapshot(self, tag: SnapshotTag) -> bool:
        ours = self._pipeline.registry.snapshot
        return tag.size > 0 and (ours is None or (tag.version, tag.serial) > ours.age)

    def cell(self, *, shared: bool) -> int:
        return cell_of(self._pipeline.location if shared else None)

    def newest(self, origin_key_id: int, event_id: int) -> list[bytes]:
        """The newest version and, if that is only a TEST, the real one beneath it."""
        key = self._listed_key(origin_key_id)
        event = key.events.get(event_id) if key else None
        if event is None:
            return []
        if is_binding(event.packet):
            return [event.packet]
        real = [packet for packet in event.earlier if is_binding(packet)]
        return [event.packet, *real[:1]]

    def _listed_key(self, origin_key_id: int) -> KeyEvents | None:
        origin = self._pipeline.registry.origins.get(origin_key_id)
        return self._pipeline.events.of(origin_key_id, origin.pubkey) if origin else None

    def _retired_key(self, origin_key_id: int) -> KeyEvents | None:
        for key in reversed(self._pipeline.events.under(origin_key_id)):
            if self._pipeline.registry.status(key.signatory.origin) is KeyStatus.RETIRED:
                return key
        return None

    def _of_alert_id(self, alert: AlertId, can_vouch: bool) -> Fate:
        key = self._listed_key(alert.origin_key_id)
        if key is None and can_vouch:
            key = self._retired_key(alert.origin_key_id)
        if key is None:
            self._has_refused = True
            return Fate.UNKNOWN_ORIGIN
        event = key.events.get(alert.event_id)
        if event is None or (can_vouch and not event.timely):
            return Fate.MISSING
        # A lower seq may carry a REPLACES that we lack, so it is asked for once.
        if event.seq == alert.seq or alert.seq in map(peek.seq, event.earlier):
            return Fate.ACCEPTED
        return Fate.MISSING

    def _of_advisory_id(self, packet_id: bytes) -> Fate:
        version = as_advisory(packet_id)
        snapshot = self._pipeline.registry.snapshot
        if version is None:
            return Fate.REFUSED
        if snapshot and version <= snapshot.version - RECENT_ADVISORIES:
            return Fate.ACCEPTED
        return Fate.ACCEPTED if packet_id in self._advisory_ids else Fate.MISSING

    def _of_alert(self, packet: bytes) -> Fate:
        key = self._listed_key(peek.origin_key_id(packet))
        if key is None:
            return Fate.UNKNOWN_ORIGIN
        event = key.events.get(peek.event_id(packet))
        if event and event.packet == packet:
            return self._of_held(event)
        if not verify(packet, key.signatory.pubkey):
            return Fate.BAD_SIGNATURE
        if event and peek.seq(packet) <= event.seq:
            return Fate.DUPLICATE if peek.seq(packet) == event.seq else Fate.SUPERSEDED
        clock = self._pipeline.clock
        now = self._wall()
        case = Candidate(
            key, read_version(packet), Arrival(clock.running(now), asked=False), clock, now
        )
        if reason := case.far_from_now():
            return Fate[reason.name]
        if event is None and len(key.events) >= self._pipeline.events.limit_per_origin:
            return Fate.QUOTA
        return Fate.MISSING

    def _of_held(self, event: Event) -> Fate:
        if event.accepted:
            return Fate.ACCEPTED
        return Fate.OUT_OF_AREA if event.timely and self._pipeline.location else Fate.EXPIRED

    def _of_advisory(self, packet: bytes) -> Fate:
        registry = self._pipeline.registry
        if not verify(packet, self._pipeline.master_key):
            return Fate.BAD_SIGNATURE
        found = advisory.read(packet)
        if not isinstance(found, advisory.KeyChange):
            if packet in registry.announcements:
                return Fate.ACCEPTED
            if isinstance(found, AdvisoryRefresh):
                is_stale = found.current_registry_version < registry.version
                return Fate.STALE_ADVISORY if is_stale else Fate.MISSING
            return Fate.MISSING
        if id_of(packet) in self._advisory_ids:
            return Fate.ACCEPTED
        if found.new_registry_version <= registry.version:
            return Fate.STALE_ADVISORY
        if isinstance(found, AdvisoryNew) and found.origin_key_id in registry.origins:
            return Fate.COLLISION
        return Fate.MISSING


def can_vouch(sender: Listed | Stranger) -> bool:
    """Whether we take its word that an alert past its TTL is no replay. A cookie is not enough."""
    return isinstance(sender, Listed)


def _name(sender: Listed | Stranger) -> Hashable:
    """What stays the same from one of its packets to the next."""
    return sender if isinstance(sender, Listed) else sender.network
