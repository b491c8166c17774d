"""A CAP 1.0, 1.1 or 1.2 message, read but not yet judged."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from warnrelay.cap import shapes
from warnrelay.cap.document import CapError, Element, WithheldError, children, name, text, texts
from warnrelay.cap.shapes import CIRCLE_VERTICES, MAX_VERTICES, Shape

MAX_INFOS = 2000
MAX_SHAPES = 20_000
MAX_REFERENCES = 1000
_REFERENCE_TIME = re.compile(r",(\d{4}-\d\d-\d\d[Tt ]\d\d:[\d:.+Zz-]+)")
_BUDDHIST_YEARS = range(2500, 2700)


class Reference(NamedTuple):
    sender: str
    identifier: str
    sent_s: int = 0  # 0 when it is not given


@dataclass(frozen=True, slots=True)
class Area:
    description: str
    shapes: tuple[Shape, ...]
    geocodes: tuple[tuple[str, str], ...]


@dataclass(frozen=True, slots=True)
class Info:
    """One <info> block: an event, described in one language."""

    language: str
    event: str
    event_codes: tuple[str, ...]
    categories: tuple[str, ...]
    responses: tuple[str, ...]
    urgency: str
    severity: str
    certainty: str
    effective_s: int | None
    onset_s: int | None
    expires_s: int | None
    areas: tuple[Area, ...]
    unread: frozenset[str]  # elements for which WARN has no room


@dataclass(frozen=True, slots=True)
class Message:
    """One CAP <alert>."""

    sender: str
    identifier: str
    sent_s: int
    actual: bool
    kind: str  # alert, update or cancel
    references: tuple[Reference, ...]  # the earliest first
    infos: tuple[Info, ...]

    @property
    def order(self) -> tuple[int, int]:
        """Within one second, a longer list of references means a later message."""
        return self.sent_s, len(self.references)


_UNREAD = {"headline", "description", "instruction", "web", "contact", "parameter", "resource"}


def read(root: Element) -> Message:
    _check_root(root)
    _check_public(root)
    kind = _kind(root)
    sender = _single_spaced(text(root, "sender"))
    identifier = _single_spaced(text(root, "identifier"))
    if not identifier:
        raise CapError("it has no <identifier>")

    reader = _Reader()
    sent_s = reader.time(root, "sent")
    blocks = list(children(root, "info"))
    if len(blocks) > MAX_INFOS:
        raise CapError(f"more than the limit of {MAX_INFOS:,} <info> blocks")
    infos = _infos_of_cancel(blocks) if kind == "cancel" else tuple(map(reader.info, blocks))
    if reader.faults:
        raise CapError("; ".join(reader.faults.values()))
    if sent_s is None:
        raise CapError("it has no <sent> time")

    cited = "" if kind == "alert" else text(root, "references")  # an Alert supersedes nothing
    references = _references(cited, Reference(sender=sender, identifier=identifier))
    if kind == "cancel" and not cited:
        raise CapError("it is a Cancel that references nothing")
    if kind != "cancel" and not infos:
        raise CapError("it has no <info>, so nothing to warn of")
    return Message(
        sender=sender,
        identifier=identifier,
        sent_s=sent_s,
        actual=text(root, "status").lower() == "actual",
        kind=kind,
        references=references,
        infos=infos,
    )


def _check_root(root: Element) -> None:
    if name(root) != "alert":
        hint = "; it is a feed, which `cap gateway` reads" if name(root) in ("feed", "rss") else ""
        raise CapError(f"not a CAP message: its root is <{name(root)[:40]}>{hint}")


def _check_public(root: Element) -> None:
    scopes = texts(root, "scope")
    limited = text(root, "restriction") or text(root, "addresses")
    if limited and not scopes:
        scopes = ["Restricted"]
    for scope in scopes:
        if scope.lower() != "public":
            raise WithheldError(f"its scope is {scope[:40]}, and only Public is broadcast")


def _kind(root: Element) -> str:
    written = text(root, "msgtype")
    kind = written.lower()
    if kind in ("ack", "error"):
        raise WithheldError(f"its msgType is {written}, which is no alert")
    if kind not in ("alert", "update", "cancel"):
        raise CapError(f"msgType is {kind[:40]!r}, not Alert, Update or Cancel")
    return kind


def _single_spaced(words: str) -> str:
    return " ".join(words.split())


def _infos_of_cancel(blocks: list[Element]) -> tuple[Info, ...]:
    """They only say where it applies, so no fault in them may stand in its way."""
    reader = _Reader()
    with suppress(CapError):
        infos = tuple(map(reader.info, blocks))
        if not reader.faults:
            return infos
    return ()


def _references(words: str, own: Reference) -> tuple[Reference, ...]:
    """`sender,identifier,sent` since CAP 1.1, `identifier/sender` in 1.0, or a bare identifier."""
    if len(words) > 500 * MAX_REFERENCES or words.count(",") > 3 * MAX_REFERENCES:
        raise CapError(f"more than the limit of {MAX_REFERENCES:,} references")
    tight = _single_spaced(words).replace(", ", ",").replace(" ,", ",")
    # Split at the times, since names hold spaces and triples are joined by whatever came to hand.
    *timed, rest = _REFERENCE_TIME.split(tight)
    found = [
        _timed_reference(names, stamp) for names, stamp in zip(timed[::2], timed[1::2], strict=True)
    ]
    for word in rest.strip(" ,;").split()[:MAX_REFERENCES]:
        found.append(_untimed_reference(word, own.sender))
    others = {(cited.sender, cited.identifier): cited for cited in found}
    others.pop((own.sender, own.identifier), None)
    return tuple(sorted(others.values(), key=lambda cited: cited.sent_s))


def _timed_reference(names: str, stamp: str) -> Reference:
    sender, _, identifier = names.strip(" ,;").partition(",")
    try:
        sent_s = _seconds(stamp)
    except ValueError:
        sent_s = 0
    return Reference(sender=sender, identifier=identifier, sent_s=sent_s)


def _untimed_reference(word: str, own_sender: str) -> Reference:
    sender, _, rest = word.partition(",")
    identifier = rest.partition(",")[0]
    if identifier:
        return Reference(sender=sender, identifier=identifier)
    return Reference(sender=own_sender, identifier=word.removesuffix(f"/{own_sender}"))


def _seconds(stamp: str) -> int:
    try:
        moment = datetime.fromisoformat(stamp.upper())
    except ValueError:
        raise ValueError("is not a date and time") from None
    if moment.tzinfo is None:
        raise ValueError("has no time zone")
    if moment.year in _BUDDHIST_YEARS:
        raise ValueError(f"has a year of the Buddhist era; CAP needs {moment.year - 543}")
    if moment.year < 1971:
        raise ValueError("is too early to be meant")
    return int(moment.timestamp())


class _Reader:
    """Goes on past a bad time or shape, so that one message names both kinds of fault."""

    def __init__(self) -> None:
        self.faults: dict[str, str] = {}
        self._shapes: dict[str, Shape] = {}  # translations repeat them
        self._vertices = 0

    def time(self, parent: Element, tag: str) -> int | None:
        stamp = text(parent, tag)
        if not stamp:
            return None
        try:
            return _seconds(stamp)
        except ValueError as error:
            self.faults.setdefault("time", f"<{tag}> {stamp[:40]!r} {error}")
            return None

    def info(self, block: Element) -> Info:
        event = text(block, "event") or text(block, "headline")
        return Info(
            language=text(block, "language").lower().replace("_", "-") or "en-us",
            event=_single_spaced(event[:1000]),
            event_codes=tuple(value for _, value in _pairs(block, "eventcode")),
            categories=tuple(map(str.lower, texts(block, "category"))),
            responses=tuple(map(str.lower, texts(block, "responsetype"))),
            urgency=text(block, "urgency").lower(),
            severity=text(block, "severity").lower(),
            certainty=text(block, "certainty").lower(),
            effective_s=self.time(block, "effective"),
            onset_s=self.time(block, "onset"),
            expires_s=self.time(block, "expires"),
            areas=tuple(map(self._area, children(block, "area"))),
            unread=frozenset(_UNREAD.intersection(map(name, block))),
        )

    def _area(self, area: Element) -> Area:
        found = []
        for tag in ("polygon", "circle"):
            for words in texts(area, tag):
                if shape := self._shape(tag, words):
                    found.append(shape)
        return Area(
            description=text(area, "areadesc"),
            shapes=tuple(found),
            geocodes=tuple(_pairs(area, "geocode")),
        )

    def _shape(self, tag: str, words: str) -> Shape | None:
        key = tag + words
        if key in self._shapes:
            return self._shapes[key]
        if tag == "polygon":
            read_shape = shapes.read_polygon
            self._vertices += words.count(",")
        else:
            read_shape = shapes.read_circle
            self._vertices += CIRCLE_VERTICES
        if self._vertices > MAX_VERTICES or len(self._shapes) >= MAX_SHAPES:
            limits = f"{MAX_VERTICES:,} vertices or {MAX_SHAPES:,} shapes"
            raise CapError(f"more than the limit of {limits}")
        try:
            self._shapes[key] = read_shape(words)
        except CapError as error:
            self.faults.setdefault("area", str(error))
            return None
        return self._shapes[key]


def _pairs(parent: Element, tag: str) -> list[tuple[str, str]]:
    """`valueName` and `value`, several to an element in some feeds, or CAP 1.0's `name=value`."""
    found = []
    for element in children(parent, tag):
        if old := re.fullmatch(r"([^=]*)=(.+)", (element.text or "").strip()):
            found.append((old[1].strip(), old[2].strip()))
        label = ""
        for child in element:
            if name(child) == "valuename":
                label = (child.text or "").strip()
            elif value := (child.text or "").strip():
                found.append((label, value))
    return found
