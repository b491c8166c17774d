"""What a peer without the link protocol is still owed, in a form small enough to store often."""

from dataclasses import dataclass

from warnrelay.core.candidate import Arrival, Candidate
from warnrelay.core.catalogue.ids import as_advisory, id_of
from warnrelay.core.events.version import read_version
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry.advisories import outgoing_advisory
from warnrelay.core.verdict import ALERT, REPAIR, Outgoing, Priority
from warnrelay.wire import peek


@dataclass(slots=True)
class Owed:
    """How far back a queue reaches. Sending from there again may repeat some, but loses none."""

    alerts_since: int | None = None  # running time
    advisories_since: int | None = None  # registry version

    def add(self, outgoing: Outgoing) -> None:
        if outgoing.type == ALERT:
            self.alerts_since = _earlier(self.alerts_since, outgoing.arrived_at)
        elif outgoing.priority is Priority.REGISTRY and outgoing.type != REPAIR:
            self.advisories_since = _earlier(
                self.advisories_since, as_advisory(id_of(outgoing.data))
            )

    def packets(self, pipeline: Pipeline, now: float) -> list[Outgoing]:
        """After a restart."""
        packets = []
        if self.advisories_since is not None:
            for advisory, packet in pipeline.registry.advisories_above(self.advisories_since - 1):
                packets.append(outgoing_advisory(advisory, packet))
        if self.alerts_since is not None:
            packets += _alerts_since(self.alerts_since, pipeline, now)
        return [outgoing for outgoing in packets if pipeline.worth_sending(outgoing, now)]


def _alerts_since(running: int, pipeline: Pipeline, now: float) -> list[Outgoing]:
    alerts = []
    for key in pipeline.events:
        for event in key.events.values():
            if event.accepted and event.arrived_at >= running:
                arrival = Arrival(event.arrived_at, asked=False)
                case = Candidate(key, read_version(event.packet), arrival, pipeline.clock, now)
                alerts.append(case.outgoing(event))
    return [outgoing for outgoing in alerts if not outgoing.late or peek.is_cancel(outgoing.data)]


def _earlier(mark: int | None, other: int | None) -> int | None:
    return min((one for one in (mark, other) if one is not None), default=None)
