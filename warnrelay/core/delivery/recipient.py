"""What has been delivered to one sink, and so how loud its next notice is."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from warnrelay.core.delivery import loudness
from warnrelay.core.delivery.in_force import Ending
from warnrelay.core.delivery.loudness import Heard, Loudness, Moment, Word
from warnrelay.core.delivery.notices import Told
from warnrelay.core.delivery.sink_queue import EventKey, Notice
from warnrelay.core.describe import Json, describe
from warnrelay.core.events.version import read_version


class Delivery(NamedTuple):
    """A notice whose turn has come."""

    notice: Notice
    fields: Json  # its body, with `alarm`
    loudness: Loudness
    before: bytes | None  # the version that the recipient knew
    changed: list[loudness.Aspect]
    heard: Heard  # once it is delivered

    def for_a_program(self) -> str:
        return json.dumps(self.fields)

    def for_a_person(self) -> str:
        """The further keys are not public: only our own wording reads them."""
        more = {
            "before": self.before and describe(self.before),
            "changed": self.changed,
            "thread": self.heard.thread,
        }
        return json.dumps(self.fields | more)


def prepare(
    notice: Notice, heard: Mapping[EventKey, Heard], told: Mapping[EventKey, Told], at: Moment
) -> Delivery:
    fields = json.loads(notice.body)
    packet = bytes.fromhex(fields["packet"])
    replacement = told.get((notice.event[0], fields.get("replaced_by", -1)))
    word = Word(
        packet=packet,
        ending=None if fields["active"] else Ending(fields["notice"]),
        replacement_is_told=replacement is not None and replacement.ending is None,
    )
    known = heard.get(notice.event) or _of_those_replaced(word, heard)
    level = loudness.how_loudly(word, known, at)
    then = loudness.after(word, known, level, at.running)
    if level is Loudness.ALARM or not then.thread:
        then = replace(then, thread=fields["id"])
    before = None if word.ending else known.shown
    return Delivery(
        notice=notice,
        fields=fields | {"alarm": level is Loudness.ALARM},
        loudness=level,
        before=before,
        changed=loudness.changes(before, packet, at.time_s) if before else [],
        heard=then,
    )


def _of_those_replaced(word: Word, heard: Mapping[EventKey, Heard]) -> Heard:
    version = read_version(word.packet)
    events = [(version.origin_key_id, event_id) for event_id in version.replaces]
    return loudness.inherited([heard[event] for event in events if event in heard])
