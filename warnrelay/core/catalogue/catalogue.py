"""What a sender has to offer its neighbours: a node's events, or a gateway's live packets."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from warnrelay.core.catalogue.change_log import ChangeLog
from warnrelay.core.catalogue.ids import as_alert, id_of
from warnrelay.core.catalogue.on_offer import offered, offering_keys
from warnrelay.core.events.held import KeyEvents
from warnrelay.core.pipeline import Pipeline


class Introduction(NamedTuple):
    """What we say of ourselves in a keepalive."""

    registry_version: int
    time_ms: int  # the wall clock
    key: tuple[int, bytes] | None = None  # an origin's id and public key


class Shelf(Protocol):
    generation: int  # rises when everything must be offered again
    changes: ChangeLog
    advisory_ids: Sequence[bytes]  # in the order in which they became known

    def refresh(self) -> None:
        """Bring the three above up to date."""

    def packets(self, subject: int) -> Sequence[bytes]:
        """What is on offer for an event now, the newest first."""

    def packet(self, packet_id: bytes) -> bytes | None: ...

    def introduction(self) -> Introduction: ...


class NodeShelf:
    """What a mirror would serve, except that a located relay offers only what it accepted."""

    def __init__(self, pipeline: Pipeline, wall: Callable[[], float]) -> None:
        self.generation = 0
        self.changes = pipeline.events.changes
        self.advisory_ids: Sequence[bytes] = []
        self._pipeline = pipeline
        self._wall = wall
        self._advisories: dict[bytes, bytes] = {}
        self._derivations: int | None = None
        self._facts: object = None
        self._withheld: set[KeyEvents] = set()  # keys whose events are held but not offered

    def refresh(self) -> None:
        pipeline = self._pipeline
        facts = (pipeline.clock.basis(self._wall()), pipeline.location)
        if facts != self._facts:
            self._facts = facts
            self.generation += 1
        if pipeline.registry.derivations != self._derivations:
            self._derivations = pipeline.registry.derivations
            self._follow_registry()

    def packets(self, subject: int) -> Sequence[bytes]:
        pipeline = self._pipeline
        origin_key_id, event_id = divmod(subject, 1 << 32)
        packets = []
        for key in pipeline.events.under(origin_key_id):
            event = key.events.get(event_id)
            is_ours_to_offer = event and (event.accepted or not pipeline.location)
            if is_ours_to_offer and key not in self._withheld:
                packets += offered(pipeline, key, [event_id], self._wall())
        return packets

    def packet(self, packet_id: bytes) -> bytes | None:
        alert = as_alert(packet_id)
        if alert is None:
            return self._advisories.get(packet_id)
        packets = self.packets(alert.origin_key_id << 32 | alert.event_id)
        return next((packet for packet in packets if id_of(packet) == packet_id), None)

    def introduction(self) -> Introduction:
        return Introduction(self._pipeline.registry.version, max(0, int(self._wall() * 1000)))

    def _follow_registry(self) -> None:
        pipeline = self._pipeline
        listed = set(self.advisory_ids)
        self._advisories = {id_of(packet): packet for packet in pipeline.registry.advisories()}
        fresh = [packet_id for packet_id in self._advisories if packet_id not in listed]
        self.advisory_ids = [*self.advisory_ids, *fresh]
        offering = set(offering_keys(pipeline))
        if self._withheld & offering:  # a key is back
            self.generation += 1
        self._withheld = set(pipeline.events) - offering
