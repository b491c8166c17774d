"""What a gateway keeps of a CAP message: enough to work out, with others, what is in force."""

from dataclasses import dataclass, field
from hashlib import sha256
from math import inf

from warnrelay.cap.areas.places import Part, Place
from warnrelay.cap.reading.fields import Reference
from warnrelay.wire import Alert, Flag
from warnrelay.wire.basis import LAST_SENT_S, NAME_BYTES, Reason, is_one_kind

ANY_PART = "*"


@dataclass(frozen=True, slots=True, kw_only=True)
class Block:
    """One <info> with its translations: a warning if it has drafts, and otherwise an ending."""

    drafts: tuple[Alert, ...] = ()
    details: bytes = b""  # one document for all of its drafts
    ending: Reason = Reason.UNLISTED  # why it ends what it supersedes, if it has no drafts
    place: Place = field(default_factory=Place)
    period: tuple[int, int] | None = None  # that it is about, even if it warns of nothing then
    lifetime_s: int = 0  # if it gives no end: how long it lasts after it was last listed
    kind: bytes = b""  # see `Basis.kind`
    level: int = 0  # see `Basis.level`
    marks: int = 0  # see `Basis.marks`
    hazard: tuple[int, int] | None = None
    language: str = ""
    language_rank: int = 0
    # Digests, by which it is compared with the blocks of other messages
    vtec_events: frozenset[str] = frozenset()
    vtec_ended: frozenset[str] = frozenset()  # those of them that it ends
    incidents: frozenset[str] = frozenset()  # each with an event name
    issues: frozenset[str] = frozenset()  # shared by a VTEC upgrade and the graver event's start
    area: str = ""
    wording: str = ""  # of every word and time
    likeness: str = ""  # of all but the words, so its translations in other messages share it

    @property
    def is_a_warning(self) -> bool:
        """Whether it warns, as an all clear or a block that is withheld does not."""
        return bool(self.drafts) and not self.drafts[0].is_all_clear

    @property
    def calls_off(self) -> bool:
        """Whether it is a cancellation or an all clear."""
        return self.drafts[0].is_all_clear if self.drafts else self.ending is Reason.CANCELLED

    @property
    def topics(self) -> frozenset[str]:
        """The agency's own names for the warning: its VTEC events and its incidents."""
        return self.vtec_events | self.incidents

    @property
    def vtec_going_on(self) -> frozenset[str]:
        return self.vtec_events - self.vtec_ended

    def is_of_kind(self, kind: bytes, hazard: tuple[int, int] | None) -> bool:
        return is_one_kind((self.kind, kind), (self.hazard, hazard))

    def shares_kind_with(self, other: "Block") -> bool:
        return self.is_of_kind(other.kind, other.hazard)

    def shares_time_with(self, other: "Block") -> bool:
        if not (self.period and other.period):
            return True
        ends = [inf if one.lifetime_s else one.period[1] for one in (self, other) if one.period]
        return max(self.period[0], other.period[0]) < min(ends)


@dataclass(slots=True, eq=False, kw_only=True)
class HeldMessage:
    """One edition of one CAP message, and what has become of it."""

    key: str  # a digest of its sender and identifier, which all its editions share
    sent_s: int
    identifier: str = ""  # for health to show
    sender: str = ""  # a digest
    is_update: bool = False
    is_cancel: bool = False
    cites: dict[str, int] = field(default_factory=dict)  # by key, the last edition it supersedes
    blocks: tuple[Block, ...] = (Block(),)
    is_partial: bool = False  # one of its blocks or areas was refused
    # What its sources say of it
    listed_by: frozenset[str] = frozenset()  # the complete feeds that list it
    listed_s: int = 0  # roughly when one last did
    vouched_s: int = 0  # exactly when one last did, or WIS2 announced it
    is_withdrawn: bool = False  # they have all stopped, or it has been deleted
    reissued_as: frozenset[str] = frozenset()  # keys of those that took its place in such a feed
    announced_as: dict[str, float] = field(default_factory=dict)  # WIS2's ids, and when
    deleted_s: float = 0  # when the last of those was deleted
    # What lets the messages around it be forgotten. See `retention`.
    read_s: int = 0
    ended_s: int = 0  # since when it has warned of nothing
    is_settled: bool = False  # `left` holds what the other settled messages have done to it
    left: dict[int, tuple[Part, ...]] = field(default_factory=dict)  # by a block's index
    ancestors: dict[str, int] = field(default_factory=dict)  # as `cites`, through forgotten ones

    @property
    def id(self) -> str:
        """The id of this edition of the message."""
        return f"{self.key} {self.sent_s} {self.is_cancel:d}"

    @property
    def name(self) -> bytes:
        return name_of(self.key)

    @property
    def stamp(self) -> tuple[bytes, int]:
        """The message's name and time, as a packet's basis gives them."""
        return self.name, min(max(self.sent_s, 0), LAST_SENT_S)

    @property
    def order(self) -> tuple[int, int, bool, bool, str]:
        """A key that sorts messages by time. Within one second, more references mean later."""
        return self.sent_s, len(self.cites), self.is_cancel, self.is_update, self.key

    @property
    def last_cited(self) -> str | None:
        return next(reversed(self.cites), None)

    @property
    def warns(self) -> bool:
        return any(block.drafts for block in self.blocks)

    @property
    def is_urgent(self) -> bool:
        return any(draft.flags & Flag.URGENT for block in self.blocks for draft in block.drafts)

    @property
    def links(self) -> dict[bytes, str]:
        """The names under which the archive files the message, each with its part there.

        Two messages can be linked only if they share a name, and their parts there differ or one is
        ANY_PART. Thousands may share a kind and an area, and stay apart until one is updated.
        """
        keys = [self.key, *self.cites, *self.ancestors, *self.reissued_as]
        links = dict.fromkeys(keys, ANY_PART)
        may_be_a_sequel = (self.is_update or self.is_cancel) and not self.cites
        part = ANY_PART if may_be_a_sequel else "waiting"
        for block in self.blocks:
            links |= dict.fromkeys(block.topics | block.issues, ANY_PART)
            links[block.likeness] = block.language
            if block.wording:
                links[digest(self.sender, block.wording, block.area)] = ANY_PART
            if block.kind:
                links[digest(self.sender, block.kind, block.area)] = part
        return {name_of(link): part for link, part in links.items() if link}

    def says_the_same_as(self, other: "HeldMessage") -> bool:
        facts = [(one.sender, one.cites, one.blocks, one.is_partial) for one in (self, other)]
        return facts[0] == facts[1]


def key_of(reference: Reference, actual: bool) -> str:
    """Return a message's key. A test's differs, so it can neither update nor cancel a real one."""
    return digest(actual, reference.sender.lower(), reference.identifier)


def digest(*facts: object) -> str:
    return sha256("\n".join(map(str, facts)).encode()).hexdigest()[:24]


def name_of(a_digest: str) -> bytes:
    """Return as much of a digest as a packet carries."""
    return bytes.fromhex(a_digest[: 2 * NAME_BYTES])
