"""What a CAP message says, as drafts of WARN alerts. docs/cap.md gives the rules."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, TypeVar

from shapely.errors import GEOSException

from warnrelay.cap.document import CapError
from warnrelay.cap.fit import Fit, fit, on_wire
from warnrelay.cap.geocodes import Geocodes
from warnrelay.cap.hazards import HazardTable, by_category
from warnrelay.cap.message import Area, Info, Message
from warnrelay.cap.shapes import MAX_VERTICES, Shape
from warnrelay.wire import Alert, Certainty, Flag, Hazard, Response, Severity, Urgency
from warnrelay.wire.tlv import MAX_VALUE_BYTES

MAX_EVENTS = 500
DEFAULT_LIFETIME_S = 12 * 3600
EVERYWHERE = "its area is unknown, so it will travel everywhere"
# An area so described is the whole event; the others beside it only name the places in it.
_WHOLE_EVENT = ("polygonal event area",)
_RESPONSES = {  # the most pressing first
    name.replace("_", "").lower(): Response[name]
    for name in (
        "EVACUATE",
        "SHELTER",
        "EXECUTE",
        "AVOID",
        "PREPARE",
        "MONITOR",
        "ASSESS",
        "ALL_CLEAR",
    )
}

C = TypeVar("C", bound=IntEnum)


@dataclass(frozen=True, slots=True)
class Rules:
    """The operator's choices about how messages are converted."""

    hazards: HazardTable = field(default_factory=HazardTable)
    geocodes: Geocodes = field(default_factory=Geocodes)
    fallback: Sequence[Shape] = ()
    languages: Sequence[str] = ()
    default_lifetime_s: int = DEFAULT_LIFETIME_S


class Conversion(NamedTuple):
    """The drafts that one message makes, and notes on what they could not hold."""

    message: Message  # without its <info> blocks, which may be large
    drafts: list[Alert]  # each lacks its origin, event id, seq, timestamp and TTL
    approximated: list[str]
    dropped: list[str]
    sources: list[Shape]


@dataclass(slots=True)
class _Event:
    """One <info> block and its translations."""

    infos: list[Info]
    place: frozenset[object]
    hazard: Hazard | None

    @property
    def first(self) -> Info:
        return self.infos[0]

    def add_translation(self, block: "_Event") -> None:
        self.infos += block.infos
        if not self.place:
            self.place = block.place
        if not self.hazard:
            self.hazard = block.hazard


class _Extent(NamedTuple):
    shapes: list[Shape]
    known: bool  # whether the shapes cover all of the place


def convert(message: Message, rules: Rules) -> Conversion:
    """A Cancel's drafts are never sent: they are the places to which it says that it applies."""
    if message.kind != "cancel":
        return _guarded(message, rules)
    places = []
    with suppress(CapError):
        drafts = _guarded(message, rules).drafts
        places = [draft for draft in drafts if draft.radius_10m or draft.polygon]
    return Conversion(
        message=replace(message, infos=()), drafts=places, approximated=[], dropped=[], sources=[]
    )


def _guarded(message: Message, rules: Rules) -> Conversion:
    try:
        return _convert(message, rules)
    except CapError:
        raise
    except (GEOSException, ValueError, ArithmeticError) as error:
        raise CapError(f"its area could not be fitted: {error}"[:300]) from None


def _convert(message: Message, rules: Rules) -> Conversion:
    drafts: list[Alert] = []
    approximated: list[str] = []
    dropped: list[str] = []
    sources: list[Shape] = []
    vertices = 0
    for event in _events(message.infos, rules.hazards):
        info = min(event.infos, key=lambda info: _language_rank(info, rules.languages))
        draft = _draft(message, event, info, rules, approximated)
        extent = _area(event, rules, approximated)
        vertices += _vertices(extent.shapes)
        if vertices > 2 * MAX_VERTICES:
            raise CapError(f"its areas add up to more than {2 * MAX_VERTICES:,} vertices")
        drafts += [_placed(draft, area) for area in _fits(extent)]
        _check_count(len(drafts))
        sources += extent.shapes
        dropped += _dropped(event, info)
    return Conversion(
        message=replace(message, infos=()),
        drafts=list(dict.fromkeys(drafts)),
        approximated=list(dict.fromkeys(approximated)),
        dropped=list(dict.fromkeys(dropped)),
        sources=sources,
    )


def _placed(draft: Alert, area: Fit) -> Alert:
    lat, lon = area.centre
    return replace(
        draft,
        epicenter_lat=lat,
        epicenter_lon=lon,
        radius_10m=area.radius_10m,
        polygon=area.polygon,
    )


def _dropped(event: _Event, chosen: Info) -> list[str]:
    others = {info.language for info in event.infos} - {chosen.language}
    languages = [f"language {language[:20]}" for language in sorted(others)]
    return sorted(chosen.unread) + languages


def _events(infos: Sequence[Info], hazards: HazardTable) -> list[_Event]:
    """A block is a translation only if it differs from another in nothing but its words."""
    by_facts: dict[object, list[_Event]] = {}
    for info in infos:
        block = _Event(
            infos=[info],
            place=_place(info),
            hazard=hazards.specific([info.event], info.event_codes, info.categories),
        )
        alike = by_facts.setdefault(_facts(info), [])
        original = _original_of(block, alike)
        if original is None:
            alike.append(block)
        else:
            original.add_translation(block)
    events = [event for alike in by_facts.values() for event in alike]
    _check_count(len(events))
    return events


def _check_count(events: int) -> None:
    if events > MAX_EVENTS:
        raise CapError(f"it would make more than the limit of {MAX_EVENTS} events")


def _facts(info: Info) -> object:
    """What a translation must repeat exactly."""
    responses = frozenset(info.responses)
    return info.urgency, info.severity, info.certainty, responses, info.onset_s, info.expires_s


def _place(info: Info) -> frozenset[object]:
    """Each area's shapes, or its geocodes if it has none."""
    keys: set[object] = set()
    for area in info.areas:
        if area.shapes:
            keys.update(shape.key for shape in area.shapes)
        else:
            keys.update(value for _, value in area.geocodes)
    return frozenset(keys)


def _original_of(block: _Event, events: list[_Event]) -> _Event | None:
    """The event that a block translates. One with its very place wins, then one with its hazard."""

    def agreement(event: _Event) -> tuple[bool, bool]:
        return event.place == block.place, event.hazard == block.hazard

    candidates = [event for event in events if _may_translate(block, event)]
    return max(candidates, key=agreement, default=None)


def _may_translate(block: _Event, event: _Event) -> bool:
    if not _same_place(block, event):
        return False
    if block.hazard and event.hazard and block.hazard != event.hazard:
        return False
    if set(block.first.categories) != set(event.first.categories):
        return False
    return all(info.language != block.first.language for info in event.infos)


def _same_place(block: _Event, event: _Event) -> bool:
    if block.place == event.place:
        return True
    if block.place and event.place:
        return False
    return _same_subject(block, event)


def _same_subject(block: _Event, event: _Event) -> bool:
    """Enough to believe that a block with no place of its own shares another's."""
    if block.hazard == event.hazard:
        return True
    codes = block.first.event_codes
    if codes and codes == event.first.event_codes:
        return True
    return not block.first.areas or not event.first.areas


def _language_rank(info: Info, languages: Sequence[str]) -> tuple[bool, int, bool]:
    """Lowest is best: a block that names its event, in an early language, of the very region."""
    unnamed = not info.event
    for rank, tag in enumerate(languages):
        wanted = tag.lower().replace("_", "-")
        if wanted.partition("-")[0] == info.language.partition("-")[0]:
            return unnamed, rank, wanted != info.language
    return unnamed, len(languages), False


def _draft(message: Message, event: _Event, info: Info, rules: Rules, notes: list[str]) -> Alert:
    hazard = event.hazard or by_category(info.categories)
    urgency = _code(Urgency, info.urgency, notes)
    severity = _code(Severity, info.severity, notes)
    certainty = _code(Certainty, info.certainty.removeprefix("very "), notes)
    response = _response(info)
    urgent = (
        message.actual
        and urgency is Urgency.IMMEDIATE
        and severity in (Severity.SEVERE, Severity.EXTREME)
        and certainty is not Certainty.UNLIKELY
        and response is not Response.ALL_CLEAR
    )
    flags = Flag.ALERT
    if urgent:
        flags |= Flag.URGENT
    if not message.actual:
        flags |= Flag.TEST
    onset_s = info.onset_s or info.effective_s or message.sent_s
    expiry_s = info.expires_s
    if expiry_s is None:
        notes.append(f"no <expires>, so it lasts {rules.default_lifetime_s / 3600:g} h")
        expiry_s = max(onset_s, message.sent_s) + rules.default_lifetime_s
    return Alert(
        origin_key_id=0,
        timestamp_s=0,
        event_id=0,
        ttl_s=0,
        flags=int(flags),
        hazard_major=hazard.major,
        hazard_minor=hazard.minor,
        urgency=urgency,
        severity=severity,
        certainty=certainty,
        response=response,
        onset_s=onset_s,
        expiry_s=expiry_s,
        effective_time_s=onset_s,
        hazard_name=_name(info, hazard, notes),
    )


def _response(info: Info) -> Response:
    said = {word.replace(" ", "") for word in info.responses}
    for name, response in _RESPONSES.items():
        if name in said:
            return response
    return Response.NONE


def _name(info: Info, hazard: Hazard, notes: list[str]) -> str:
    name = unicodedata.normalize("NFC", info.event)
    if not name:
        name = hazard.name.replace("_", " ").capitalize()
    short = name.encode()[:MAX_VALUE_BYTES].decode(errors="ignore")
    if short != name:
        notes.append(f"the name is cut to {MAX_VALUE_BYTES} bytes")
    return short


def _code(table: type[C], word: str, notes: list[str]) -> C:
    if word.upper() in table.__members__:
        return table[word.upper()]
    notes.append(f"{table.__name__.lower()} {word[:20]!r} is read as unknown")
    return table["UNKNOWN"]


def _area(event: _Event, rules: Rules, notes: list[str]) -> _Extent:
    areas = _best_areas(event)
    shapes: list[Shape] = []
    known = bool(areas)
    for area in areas:
        found = _area_extent(area, rules.geocodes)
        shapes += found.shapes
        if not found.known:
            known = False
    if any(_is_whole_event(area) for area in areas):
        known = True

    if not known and rules.fallback:
        notes.append("an area has no shape and no known geocode, so the fallback area is used")
        shapes += rules.fallback
    elif not known or all(shape.is_point for shape in shapes):
        notes.append(EVERYWHERE)
        return _Extent(shapes=shapes, known=False)
    if len(shapes) > 1 or not shapes[0].circle:
        notes.append(f"{len(shapes):,} shape(s) of {_vertices(shapes):,} points are enclosed")
    return _Extent(shapes=shapes, known=True)


def _best_areas(event: _Event) -> tuple[Area, ...]:
    """Those of the first translation that gives a shape or a geocode."""
    for info in event.infos:
        if any(area.shapes or area.geocodes for area in info.areas):
            return info.areas
    return event.first.areas


def _area_extent(area: Area, geocodes: Geocodes) -> _Extent:
    shapes = list(area.shapes)
    if any(not shape.is_point for shape in shapes):
        return _Extent(shapes=shapes, known=True)
    if not area.geocodes:
        return _Extent(shapes=shapes, known=bool(shapes))
    coded = geocodes.resolve(area.geocodes)
    return _Extent(shapes=shapes + coded, known=bool(coded))


def _is_whole_event(area: Area) -> bool:
    return area.description.lower() in _WHOLE_EVENT and bool(area.shapes)


def _vertices(shapes: list[Shape]) -> int:
    return sum(len(shape.ring) for shape in shapes)


def _fits(extent: _Extent) -> list[Fit]:
    """An unknown extent gets no radius and no polygon, but keeps an epicentre if it has one."""
    if extent.known:
        return fit(extent.shapes)
    for shape in extent.shapes:
        if shape.is_point:
            return [Fit(centre=on_wire(*shape.ring[0]))]
    return [Fit()]
