"""What a node offers to others who ask. TTL bounds flooding; expiry bounds catching up."""

from collections.abc import Container, Iterable

from warnrelay.core.delivery.in_force import standing
from warnrelay.core.events.event import Event
from warnrelay.core.events.held import KeyEvents
from warnrelay.core.events.version import read_version
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry.registry import KeyStatus
from warnrelay.wire import peek


def offering_keys(pipeline: Pipeline, asker_holds: Container[bytes] = ()) -> list[KeyEvents]:
    """The keys whose events are offered.

    When a retired key's id has passed to another key, its packets look forged to anyone who never
    knew it. They go only to an asker who says that it holds events of that key.
    """
    keys = []
    for key in pipeline.events:
        status = pipeline.registry.status(key.signatory.origin)
        id_is_free = key.signatory.origin_key_id not in pipeline.registry.origins
        is_recognisable = id_is_free or key.signatory.pubkey in asker_holds
        if status is KeyStatus.ACTIVE or (status is KeyStatus.RETIRED and is_recognisable):
            keys.append(key)
    return keys


def retired_keys(pipeline: Pipeline) -> list[bytes]:
    """Those of which we hold events, to name when we ask."""
    return [
        key.signatory.pubkey
        for key in pipeline.events
        if key.events and pipeline.registry.status(key.signatory.origin) is KeyStatus.RETIRED
    ]


def offered(
    pipeline: Pipeline, key: KeyEvents, event_ids: Iterable[int], now: float
) -> list[bytes]:
    """The packets on offer for these events. Each event's come together, newest first."""
    if pipeline.registry.status(key.signatory.origin) not in (KeyStatus.ACTIVE, KeyStatus.RETIRED):
        return []
    running = pipeline.clock.running(now)
    reading = pipeline.clock.reading(key.timeline, now)
    packets: list[bytes] = []
    for event_id in event_ids:
        event = key.events.get(event_id)
        if event is None:
            continue
        is_live = reading < event.live_until and event.earliest_time_s(running) < event.live_until
        is_replaced = event_id in key.replaced or event_id in key.replaced_by_test
        if is_live and event.timely and not is_replaced:
            packets += event.packets
        else:
            packets += _offered_anyway(pipeline, key, event, now)
    return packets


def _offered_anyway(
    pipeline: Pipeline, key: KeyEvents, event: Event, now: float
) -> tuple[bytes, ...]:
    """What is in force, and what ends something, whatever its TTL.

    The asker trusts us that they are no stale replay, so one that came as a stale datagram is
    offered only if it ends something.
    """
    found = standing(pipeline, key, event, now, here=None)
    if found.ending is None:
        return event.packets
    time_s = found.time_s
    if time_s >= event.keep_until:
        return ()
    versions = list(map(read_version, event.packets))
    if any(version.replaces for version in versions):
        return event.packets
    # A lapsed update ends an earlier version, which may have been meant to last longer.
    may_end_something = event.seq > 0 and time_s < event.matters_until
    if may_end_something or peek.is_cancel(event.packet):
        return tuple(one.packet for one in versions if not one.could_be_in_force(time_s))
    return ()
