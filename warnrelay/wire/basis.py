"""An alert's basis: the CAP messages that a gateway made it from. See docs/warnings.md."""

import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Self

NAME_BYTES = 8
GROUND_BYTES = 4
KIND_BYTES = 4  # fewer than a name's, so that the value's length shows whether there is a kind
MAX_RELATED = 5
_FIXED = struct.Struct(f">{NAME_BYTES}sI{NAME_BYTES}s{GROUND_BYTES}sBB")
MIN_BYTES = _FIXED.size
_BY_HAND = 0x80
LAST_SENT_S = 0xFFFF_FFFF


class Reason(IntEnum):
    """Why a gateway's CANCEL ends its event."""

    CANCELLED = 0  # the agency called the warning off
    CONTINUED = 1  # it goes on in another event, though perhaps not in all of the area
    NEW_KEY = 2  # it goes on under another key
    UPGRADED = 3  # a graver warning takes its place
    EXPIRED = 4  # the agency says that it has run out
    UNLISTED = 5  # the agency no longer gives it, and has not said why
    BELOW_THRESHOLD = 6  # it has become too mild for the feed's `min_severity`

    @classmethod
    def _missing_(cls, value: object) -> "Reason":
        """Read an unknown reason, from a later release, as the one that claims the least."""
        return cls.UNLISTED

    @property
    def goes_on(self) -> bool:
        """Whether another event carries the warning from now on."""
        return self in (Reason.CONTINUED, Reason.NEW_KEY, Reason.UPGRADED)


class Level(IntEnum):
    """An agency's own grade for a warning. A confirmation or a raised threat is a step above."""

    STATEMENT = 1
    WATCH = 2
    ADVISORY = 3
    WARNING = 4


def is_a_graver_level(new: int, old: int) -> bool:
    """Whether one known level is above another, leaving out the steps above a warning."""
    return min(new, Level.WARNING) > old > 0


def is_one_kind(kinds: tuple[object, object], hazards: tuple[object, object]) -> bool:
    """Whether two warnings are of one kind. If either has no kind, their hazard codes decide."""
    one, other = kinds if all(kinds) else hazards
    return one is not None and one == other


class Mark(IntFlag):
    """What the agency says of a warning that no other field can hold."""

    CONFIRMED = 0x01  # the danger has been seen, and is not only on radar
    CONSIDERABLE = 0x02  # this and the next two are the threats of damage
    DESTRUCTIVE = 0x04
    EMERGENCY = 0x08
    PART_CALLED_OFF = 0x40  # its newest message has cancelled it in some of its area
    NO_END = 0x80  # it gave no time for the danger to end, so the expiry is no forecast


_NO_MARKS = Mark(0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Basis:
    """What a gateway's packet says of its CAP messages, which go by *names*: short digests."""

    newest: bytes  # of the messages that have shaped it
    sent_s: int  # that message's
    source: bytes  # the message whose words it carries
    ground: bytes = bytes(GROUND_BYTES)  # a digest of its geocodes and shapes
    level: int = 0  # a `Level` or above; 0 if the agency has none
    reason: Reason = Reason.CANCELLED  # has a meaning only in a CANCEL
    is_by_hand: bool = False  # a person has revised what the gateway made
    related: tuple[bytes, ...] = ()  # its VTEC event or incident, and some earlier messages
    kind: bytes = b""  # a digest of its danger without the level; empty if that is not known
    marks: Mark = _NO_MARKS  # carried only with a kind

    @property
    def names(self) -> set[bytes]:
        return {self.newest, self.source, *self.related}

    def value(self) -> bytes:
        sent_s = min(max(self.sent_s, 0), LAST_SENT_S)
        ending = self.reason | _BY_HAND * self.is_by_hand
        fixed = _FIXED.pack(self.newest, sent_s, self.source, self.ground, self.level, ending)
        after_names = self.kind + bytes([self.marks]) if self.kind else b""
        return fixed + b"".join(self.related) + after_names

    @classmethod
    def read(cls, value: bytes) -> Self | None:
        if len(value) < MIN_BYTES:
            return None
        newest, sent_s, source, ground, level, ending = _FIXED.unpack_from(value)
        starts = range(MIN_BYTES, len(value) - NAME_BYTES + 1, NAME_BYTES)
        after_names = value[MIN_BYTES + len(starts) * NAME_BYTES :]
        return cls(
            newest=newest,
            sent_s=sent_s,
            source=source,
            ground=ground,
            level=level,
            reason=Reason(ending & ~_BY_HAND),
            is_by_hand=bool(ending & _BY_HAND),
            related=tuple(value[start : start + NAME_BYTES] for start in starts[:MAX_RELATED]),
            kind=after_names[:KIND_BYTES] if len(after_names) >= KIND_BYTES else b"",
            marks=Mark(int.from_bytes(after_names[KIND_BYTES : KIND_BYTES + 1])),
        )
