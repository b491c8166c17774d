"""Builds a sink's next notice: of one event for a program, and of a whole warning for a person."""

from hashlib import sha256
from itertools import islice

from warnrelay.core import geo
from warnrelay.core.describe import Json, describe
from warnrelay.core.details.reading import describe_details, event_name, gist, leaves_out
from warnrelay.core.events.in_force import Ending, reason_of
from warnrelay.core.overview import Group, group_of
from warnrelay.core.pipeline import Pipeline
from warnrelay.core.pressing import Rank, how_pressing
from warnrelay.core.registry.origins import Origin
from warnrelay.delivery.telling.changes import has_changed
from warnrelay.delivery.telling.continuity import is_called_off
from warnrelay.delivery.telling.loudness import Loudness, is_a_danger
from warnrelay.delivery.telling.notices import Notice, describe_loudness, describe_state, identity
from warnrelay.delivery.telling.record import EventKey, LastWord, Told
from warnrelay.delivery.telling.situation import Situation, WarningPart, latest, shares_kind_with
from warnrelay.delivery.telling.worsening import Danger, after_telling, danger_of, is_worse
from warnrelay.wire import alert, peek
from warnrelay.wire.basis import Reason, is_a_graver_level

MAX_NAMED = 5  # warnings that an ending names as still in force
MAX_SHOWN = 20  # warnings that the page shows for the node's own place
MAX_SEARCHED = 50  # for either. The rest are only counted.
_CANCELLED = "cancelled"
# A warning whose events end in different ways is told by the one that comes first here.
_ENDINGS = (
    *("revoked", "upgraded", "replaced", "out_of_area"),
    *("below_threshold", "unlisted", "expired", _CANCELLED),
)
_BY_REASON = {
    Reason.CONTINUED: "out_of_area",  # or another event would be in force here
    Reason.NEW_KEY: "replaced",
}


class News:
    """Compares what is in force for one sink with what it was last told, at one moment."""

    def __init__(self, sink: str, situation: Situation, pipeline: Pipeline, now: float) -> None:
        self._sink = sink
        self._situation = situation
        self._pipeline = pipeline
        self._details = pipeline.events.details
        self._language = situation.filter.language
        self._now = now
        self._time_s = pipeline.clock.reading(now)
        self._running = pipeline.clock.running(now)

    def for_a_program(self, event: EventKey) -> Notice:
        told = self._situation.told[event]
        before = self._situation.last_word(told.warning)
        parts = self._parts(told.warning, before)
        own = [one for one in parts if one.event == event]
        loudness = own[0].loudness if self._worse(own, before) else Loudness.QUIET
        delivered = [one for one in parts if one.event == event or not one.told.is_owed]
        word = self._remembering(before, delivered, [told], is_over=not parts)
        return Notice(self._sink, event, self._fields(told, loudness), {event: told}, set(), word)

    def for_a_person(self, event: EventKey) -> Notice:
        """Return one message that covers all that is owed of an event's warning."""
        situation = self._situation
        warning = situation.told[event].warning
        owed = situation.owed(warning)
        before = situation.last_word(warning)
        parts = self._parts(warning, before)
        word = self._remembering(before, parts, list(owed.values()), is_over=not parts)
        if parts:
            fields, word = self._in_force(parts, list(owed.values()), before, word)
        else:
            fields, word = self._ending([one for one in owed.values() if one.ending], word)
        if fields:
            is_loud = fields["loudness"] != "quiet"  # a phone would update a notification silently
            word = word._replace(thread=fields["id"] if is_loud else word.thread or fields["id"])
            word = word._replace(is_in_doubt=False)
            fields["thread"] = word.thread
        with_details = {one for one in owed if self._details.of(owed[one].packet) is not None}
        return Notice(self._sink, event, fields, owed, with_details, word)

    def describe(self, told: Told) -> Json:
        """Return an event in force as a display shows it."""
        alert = describe(told.packet, self._origin(told), self._pipeline.location)
        return alert | self._for_words(told.packet)

    def in_force(self) -> list[Json]:
        """Return the leading warnings, each as a person's first message of it would be.

        What starts later comes last, and leads a warning only if all of its parts start later.
        """

        def starts_later(part: WarningPart) -> bool:
            return group_of(part.told.packet, self._time_s) is Group.UPCOMING

        parts = self._dangers()
        leads = self._in_order([min(one, key=starts_later) for one in parts.values()])
        found = []
        for lead in sorted(leads, key=starts_later)[:MAX_SHOWN]:
            fields = self._fields(lead.told, lead.loudness) | self._for_words(lead.told.packet)
            fields |= {
                "notice": "alert",
                "before": None,
                "others": self._other_parts(parts[lead.told.warning], lead),
                "is_here": self._is_here(lead.told.packet),
                "starts_later": starts_later(lead),
            }
            found.append(fields)
        return found

    def _in_force(
        self, parts: list[WarningPart], owed: list[Told], before: LastWord, word: LastWord
    ) -> tuple[Json | None, LastWord]:
        """Return the message that a warning is in force, unless the person knows all of it."""
        is_revoked = any(one.ending is Ending.REVOKED for one in owed)  # it may have hidden others
        worse = self._worse([one for one in parts if one.told.is_owed or is_revoked], before)
        loudness = max((one.loudness for one in worse), default=Loudness.QUIET)
        lead = next(one for one in (parts[0], *worse) if one.loudness >= loudness)
        if self._is_drill(lead.told) and peek.is_urgent(lead.told.packet) and not before.shown:
            loudness = Loudness.WAKE
        others = self._other_parts(parts, lead)
        shown = word._replace(
            shown=lead.told.packet,
            gist=gist(self._text(lead.told.packet)),
            others=_digest(others),
            ending="",
        )
        if all(one.ending is Ending.OUT_OF_AREA or self._is_passed_on(one) for one in owed):
            # That the parts which remain have taken over from others is no news.
            before = before._replace(others=shown.others)
            word = word._replace(others=shown.others)
        if not (worse or self._differs(before, shown)):
            return None, word  # so that small changes add up, and are then told
        fields = self._fields(lead.told, loudness) | self._for_words(lead.told.packet)
        if not lead.told.is_owed:  # the news is of other parts, and its own id has been used
            ids = "".join(map(identity, owed))
            fields |= {"notice": "update", "id": sha256(ids.encode()).hexdigest()[:32]}
        if not before.shown:
            fields["notice"] = "alert"
        fields |= {"others": others, "before": describe(before.shown) if before.shown else None}
        fields["is_upgrade"] = _is_upgrade(before.shown, lead.told.packet)
        if lead.alert.is_all_clear:
            fields |= self._still_in_force(lead.told)
        return fields, shown

    def _differs(self, before: LastWord, now: LastWord) -> bool:
        if before.is_in_doubt or not before.shown:
            return True
        if now.gist not in ("", before.gist) or now.others != before.others:
            return True
        is_another_event = peek.event_key(before.shown) != peek.event_key(now.shown)
        is_placed = self._pipeline.location is not None and peek.basis(now.shown) is not None
        is_regrouped = is_another_event and is_placed
        return has_changed(before.shown, now.shown, self._time_s, is_regrouped=is_regrouped)

    def _ending(self, ended: list[Told], word: LastWord) -> tuple[Json | None, LastWord]:
        """Return the message that a warning is over, unless the person knows that."""
        if not ended:
            return None, word
        # An event that was only passed on to another says nothing of how the warning ended.
        told = min(
            [one for one in ended if not self._is_passed_on(one)] or ended,
            key=lambda one: _ENDINGS.index(self._ending_name(one)),
        )
        ending = self._ending_name(told)
        over = word._replace(shown=b"", gist="", others="", ending=ending)
        is_a_correction = word.ending == "expired" and ending == _CANCELLED
        if word.ending and not (is_a_correction or word.is_in_doubt):
            return None, word
        has_run_its_course = ending not in ("revoked", _CANCELLED, "replaced")
        was_all_clear = word.shown and not word.is_in_doubt and _is_all_clear(word.shown)
        is_no_news = self._is_drill(told) or (was_all_clear and _is_all_clear(told.packet))
        if has_run_its_course and is_no_news:
            return None, over
        fields = self._fields(told, Loudness.QUIET) | self._for_words(told.packet)
        fields |= {"ending": ending, "before": describe(word.shown) if word.shown else None}
        return fields | self._still_in_force(told), over

    def _is_drill(self, told: Told) -> bool:
        return self._situation.filter.is_drill(told.packet)

    def _is_passed_on(self, told: Told) -> bool:
        """Whether an ended event went on in another that this sink knows."""
        if told.ending is Ending.CANCEL:
            return reason_of(told.ended_by).goes_on
        heir = self._heir(told)
        return heir is not None and heir.warning == told.warning

    def _heir(self, told: Told) -> Told | None:
        """Return the event that has replaced one, if this sink knows it."""
        if told.replaced_by is None:
            return None
        return self._situation.told.get((peek.origin_key_id(told.packet), told.replaced_by))

    def _ending_name(self, told: Told) -> str:
        """Return how an event ended, as a person should hear it."""
        if told.ending is Ending.CANCEL:
            reason = reason_of(told.ended_by)
            return _BY_REASON.get(reason) or reason.name.lower()
        if told.ending is Ending.REPLACED and peek.basis(told.packet):
            heir = self._heir(told)
            if heir is None:
                return "out_of_area"  # a gateway replaces an event only where the danger goes on
            if _is_upgrade(told.packet, heir.packet):
                return "upgraded"
        return str(told.ending)

    def _still_in_force(self, ended: Told) -> Json:
        """Return the other dangers in force here. One of the same kind or name comes first."""
        dangers = self._in_order([parts[0] for parts in self._dangers().values()])
        is_test = peek.is_test(ended.packet)
        alike = [one for one in dangers if not is_test and _is_alike(one, ended)][:MAX_NAMED]
        named = [*alike, *(one for one in dangers if one not in alike)][:MAX_NAMED]
        return {
            "still_in_force": [self.describe(one.told) for one in named],
            "more_in_force": self._situation.danger_count - len(named),
            "is_alike_in_force": bool(alike),
        }

    def _dangers(self) -> dict[str, list[WarningPart]]:
        """Return the first dangers in force, by warning, each with its leading part first."""
        found = {}
        for warning in islice(self._situation.dangers(), MAX_SEARCHED):
            parts = [one for one in self._situation.parts(warning) if is_a_danger(one.alert)]
            found[warning] = self._in_order(latest(parts))
        return found

    def _parts(self, warning: str, before: LastWord) -> list[WarningPart]:
        """Return the parts to tell of. Another key's older copy counts only if it is bad news."""
        parts = self._situation.parts(warning)
        current = latest(parts)
        older = [one for one in parts if one.told.is_owed and one not in current]
        return self._in_order(current + self._worse(older, before))

    def _in_order(self, parts: list[WarningPart]) -> list[WarningPart]:
        """Sort parts, with those that hold our very point first, and then the most pressing."""

        def importance(part: WarningPart) -> tuple[bool, bool, Loudness, Rank]:
            rank = how_pressing(part.told.packet, self._time_s)._replace(timestamp_s=part.sent_s)
            return is_a_danger(part.alert), self._is_here(part.told.packet), part.loudness, rank

        return sorted(parts, key=importance, reverse=True) if len(parts) > 1 else parts

    def _is_here(self, packet: bytes) -> bool:
        """Whether an alert in force covers our very point, leaving `coverage_km` aside."""
        here = self._pipeline.location
        if here is None or not here.coverage_m:
            return True
        point = geo.Location(here.lat, here.lon)
        return geo.concerns(point, packet) and not leaves_out(self._details.of(packet), point)

    def _worse(self, parts: list[WarningPart], before: LastWord) -> list[WarningPart]:
        """Return the parts that are worse than all that the sink was lately told."""
        return [one for one in parts if is_a_danger(one.alert) and self._is_worse(one, before)]

    def _is_worse(self, part: WarningPart, before: LastWord) -> bool:
        packet, danger = part.told.packet, self._danger(part)
        details = self._details.of(packet)
        return is_worse(packet, details, danger, before.recent, self._time_s, self._running)

    def _danger(self, part: WarningPart) -> Danger:
        packet = part.told.packet
        details, is_here = self._details.of(packet), self._is_here(packet)
        return danger_of(packet, part.loudness, details, self._language, is_here=is_here)

    def _remembering(
        self, before: LastWord, parts: list[WarningPart], news: list[Told], *, is_over: bool
    ) -> LastWord:
        """Return the record of a warning as it will be once these parts have been told.

        The worst that was told is forgotten only when the warning is really called off.
        """
        dangers = [one for one in reversed(parts) if is_a_danger(one.alert)]
        endings = {self._ending_name(one) for one in news if one.ending}
        is_all_clear = bool(parts) and all(_is_all_clear(one.told.packet) for one in parts)
        is_cancelled = is_over and any(map(is_called_off, news))
        is_reset = is_all_clear or "revoked" in endings or is_cancelled
        current = [self._danger(one) for one in dangers]
        recent = after_telling(() if is_reset else before.recent, current, self._running)
        return before._replace(recent=recent)

    def _fields(self, told: Told, loudness: Loudness) -> Json:
        pipeline = self._pipeline
        packet = told.ended_by or told.packet
        is_far_ahead = peek.timestamp_s(packet) - self._time_s > pipeline.clock.max_ahead_s
        time_checked = pipeline.clock.believed(self._now) and not is_far_ahead
        state = describe_state(
            told, self._origin(told), pipeline.location, time_checked=time_checked
        )
        volume = describe_loudness(loudness, told.warning, self._situation.alarming_count)
        return state | volume | {"details": self._text(packet)}

    def _for_words(self, packet: bytes) -> Json:
        """Return the extra keys of a notice that only our own wording reads."""
        return {
            "details": self._text(packet),
            "name": event_name(self._details.of(packet), self._language),
            "subject": packet.hex(),
        }

    def _other_parts(self, parts: list[WarningPart], lead: WarningPart) -> list[Json]:
        """Return the name, headline and places of each danger that adds to the leading part's."""
        said = []
        for part in (lead, *(one for one in parts if is_a_danger(one.alert))):
            words = self._for_words(part.told.packet)
            text = words["details"] or {}
            name = words["name"] or part.alert.hazard_name
            brief = {"name": name, "headline": text.get("headline"), "area": text.get("area")}
            if brief not in said:
                said.append(brief)
        return said[1:]

    def _text(self, packet: bytes) -> Json | None:
        return describe_details(self._details.of(packet), self._language)

    def _origin(self, told: Told) -> Origin | None:
        """Return an event's origin, or None once its id has gone to another key."""
        origin = self._pipeline.registry.origins.get(peek.origin_key_id(told.packet))
        return origin if origin and origin.pubkey == told.pubkey else None


def _digest(others: list[Json]) -> str:
    """Return a digest of other parts' names and places. Their headlines change with the time."""
    said = sorted({repr((one["name"], one["area"])) for one in others})
    return sha256(repr((len(others), said)).encode()).hexdigest()[:16] if others else ""


def _is_alike(part: WarningPart, ended: Told) -> bool:
    name = alert.read(ended.packet).hazard_name.casefold()
    has_its_name = bool(name) and part.alert.hazard_name.casefold() == name
    return has_its_name or shares_kind_with(part.told.packet, ended.packet)


def _is_all_clear(packet: bytes) -> bool:
    return alert.read(packet).is_all_clear and not peek.is_test(packet)


def _is_upgrade(before: bytes, packet: bytes) -> bool:
    """Whether the agency's level has risen, leaving out the steps above a warning."""
    old, new = before and peek.basis(before), peek.basis(packet)
    return bool(old and new and is_a_graver_level(new.level, old.level))
