"""Decides whether an event that a sink knows goes on, and if not, how it has ended."""

from collections.abc import Container
from typing import NamedTuple

from warnrelay.core.events.held import KeyEvents
from warnrelay.core.events.in_force import Ending, Standing, reason_of, standing
from warnrelay.core.events.version import read_version
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.registry.origins import Origin
from warnrelay.core.registry.registry import KeyStatus, Registry
from warnrelay.delivery.telling.record import EventKey, Told
from warnrelay.delivery.telling.situation import Situation
from warnrelay.wire import peek
from warnrelay.wire.basis import Mark, Reason

MAX_LINEAGE = 64  # events that are followed back through their replacements


class KeyCopy(NamedTuple):
    """An event as it is held under one of the keys that have had its origin's id."""

    key: KeyEvents
    standing: Standing


def held_under_each_key(pipeline: Pipeline, event: EventKey, now: float) -> list[KeyCopy]:
    """Return an event under each key that has had its origin's id, the latest key first."""
    origin_key_id, event_id = event
    listed = pipeline.registry.origins.get(origin_key_id)
    held = [
        KeyCopy(key, standing(pipeline, key, key.events[event_id], now, pipeline.location))
        for key in reversed(pipeline.events.under(origin_key_id))
        if event_id in key.events
    ]
    if listed:
        held.sort(key=lambda one: one.key.signatory.pubkey != listed.pubkey)
    return held


def ending_of(event: EventKey, told: Told, own: Standing | None, registry: Registry) -> Ending:
    if own:
        return own.ending or Ending.EXPIRED  # in force only as a TEST, which is not wanted
    if is_trusted(registry, event[0], told.pubkey):
        return told.ending or Ending.EXPIRED
    return Ending.REVOKED


def is_trusted(registry: Registry, origin_key_id: int, pubkey: bytes) -> bool:
    origin = Origin(origin_key_id=origin_key_id, pubkey=pubkey)
    return registry.status(origin) in (KeyStatus.ACTIVE, KeyStatus.RETIRED)


def goes_on(situation: Situation, told: Told | None, held: KeyCopy) -> bool:
    """Whether a version updates or replaces an event that a sink knows. An unwanted TEST cannot."""
    if _replaces_a_known_event(situation, held):
        return True
    if not told or told.ending or told.pubkey != held.key.signatory.pubkey:
        return False
    turns_into_test = peek.is_test(held.standing.version.packet) and not peek.is_test(told.packet)
    return situation.filter.tests or not turns_into_test


def lineage(key: KeyEvents, event: EventKey, known: Container[EventKey]) -> list[EventKey]:
    """Return the events that one REPLACES, directly or through others that are not known."""
    origin_key_id, event_id = event
    found = [event_id]
    for later in found:
        if later != event_id and (origin_key_id, later) in known:
            continue
        held = key.events.get(later)
        for packet in held.packets if held else ():
            replaced = [one for one in read_version(packet).replaces if one not in found]
            found += replaced[: MAX_LINEAGE - len(found)]
    return [(origin_key_id, one) for one in found[1:]]


def _replaces_a_known_event(situation: Situation, held: KeyCopy) -> bool:
    version = held.standing.version
    if peek.is_test(version.packet):
        return False
    replaced = (situation.told.get((version.origin_key_id, one)) for one in version.replaces)
    return any(
        told.pubkey == held.key.signatory.pubkey and told.ending in (None, Ending.REPLACED)
        for told in filter(None, replaced)
    )


def is_called_off(told: Told) -> bool:
    """Whether an event has ended here because it was cancelled, as a whole or in this part."""
    if told.ending is Ending.OUT_OF_AREA and told.ended_by:
        basis = peek.basis(told.ended_by)
        return basis is not None and Mark.PART_CALLED_OFF in basis.marks
    return told.ending is Ending.CANCEL and reason_of(told.ended_by) is Reason.CANCELLED


def corrects(told: Told, own: Standing | None) -> bool:
    """Whether an event that we said had run out was really cancelled before it could."""
    if told.ending is not Ending.EXPIRED or own is None or own.ending is not Ending.CANCEL:
        return False
    is_cancelled = reason_of(own.version.packet) is Reason.CANCELLED
    return is_cancelled and own.version.timestamp_s < read_version(told.packet).lapses_s


def has_own_packet(told: Told, own: Standing) -> bool:
    """Whether the newest version is what ends the event, and so goes into the notice."""
    if own.ending is Ending.CANCEL:
        return True
    is_same_kind = peek.is_test(own.version.packet) == peek.is_test(told.packet)
    return is_same_kind and own.ending in (Ending.EXPIRED, Ending.OUT_OF_AREA)
