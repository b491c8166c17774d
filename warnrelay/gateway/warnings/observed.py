"""Compares an event, as the mesh has it, with the messages of its family.

A twin may have signed it, from messages that we lack. So it is changed only for a later message
than its own, or for a change that we have seen happen. Twins therefore settle.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.cap.areas.places import ground_digest
from warnrelay.cap.areas.subtraction import redraws, sure_ground
from warnrelay.cap.held import HeldMessage, digest, name_of
from warnrelay.gateway.warnings.archive import Archive
from warnrelay.gateway.warnings.desired import Desired, FamilyResult
from warnrelay.gateway.warnings.event import Event
from warnrelay.gateway.warnings.overlap import AreaIndex, area_of, share_inside
from warnrelay.gateway.warnings.supersession import Fate
from warnrelay.wire.basis import Basis

_NEARLY_ALL = 0.99  # of an area, allowing for rounding


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Observed:
    """One event, and what our messages say of it."""

    event: Event
    basis: Basis
    newest: HeldMessage | None  # the message that its basis names as such, if we hold it
    is_ahead: bool  # its signer has read a message that we have not, and we have none later
    fates: list[Fate]  # of the blocks that it may carry; none if we lack its message
    takers: list[Fate]  # the later blocks that take ground from those, or that cover it all
    desired_now: str | None  # see `Event.last_desired`; None if we lack its message

    @property
    def has_own_change(self) -> bool:
        """Whether our alerts from the event's message have changed since the last comparison."""
        before = self.event.last_desired
        return None not in (before, self.desired_now) and before != self.desired_now

    def is_before(self, message: HeldMessage) -> bool:
        """Whether a message is later than all that have shaped the event."""
        return is_later(message, self.basis, self.newest)

    def is_of_kind(self, desired: Desired) -> bool:
        return desired.block.is_of_kind(self.basis.kind, self.event.draft.hazard_codes)


class _Candidates:
    """The warnings of one kind in one message. There may be hundreds, each with an event."""

    def __init__(self, fates: list[Fate]) -> None:
        self._fates = fates

    def most_like(self, event: Event, basis: Basis) -> list[Fate]:
        """Return the warnings with an event's area and words, or else those that it touches."""
        if len(self._fates) < 2:
            return self._fates
        if same := self._by_words.get((basis.ground, event.details)):
            return same
        owners, areas = self._by_area
        return list(dict.fromkeys(owners[one] for one in areas.touched_by(event.draft)))

    @cached_property
    def _by_words(self) -> dict[tuple[bytes, bytes], list[Fate]]:
        found = defaultdict(list)
        for fate in self._fates:
            found[ground_digest(fate.block.place.parts), fate.block.details].append(fate)
        return found

    @cached_property
    def _by_area(self) -> tuple[list[Fate], AreaIndex]:
        """The warning of each draft, and an index of the drafts' areas."""
        owners = [fate for fate in self._fates for _ in fate.block.drafts]
        return owners, AreaIndex([draft for fate in self._fates for draft in fate.block.drafts])


class Observer:
    """Finds what one family's messages say of each event."""

    def __init__(self, result: FamilyResult, archive: Archive, geocodes: Geocodes) -> None:
        self._fates = result.fates
        self._archive = archive
        self._geocodes = geocodes
        self._by_stamp = {one.message.stamp: one.message for one in result.fates}
        self._latest = max(self._by_stamp.values(), key=lambda one: one.order, default=None)
        self._candidates: dict[object, _Candidates] = {}
        self._by_name: dict[bytes, list[Fate]] = defaultdict(list)
        for fate in result.fates:
            self._by_name[fate.message.name].append(fate)
        drafts: dict[bytes, list[str]] = {name: [] for name in self._by_name}
        for one in result.desired:
            drafts[one.source.name].append(repr(one.draft))
        self.digests = {name: digest(*sorted(some)) for name, some in drafts.items()}

    def observe(self, events: Iterable[Event]) -> list[Observed]:
        """Compare events with the family, except a person's own and another family's."""
        return [
            self._observe(event, event.basis)
            for event in events
            if event.basis
            if event.basis.source in self.digests or not self._archive.holds(event.basis.source)
        ]

    def _observe(self, event: Event, basis: Basis) -> Observed:
        newest = self._by_stamp.get((basis.newest, basis.sent_s))
        has_read_it = newest or self._archive.has_read(basis.newest, basis.sent_s)
        has_a_later = self._latest is not None and is_later(self._latest, basis, newest)
        fates = self._fates_of(event, basis)
        if fates:
            takers = [one for fate in fates for one in fate.takers]
            takers = [one for one in takers if is_later(one.message, basis, newest)]
        else:
            takers = [] if event.is_closed else self._covering(event, basis, newest)
        return Observed(
            event=event,
            basis=basis,
            newest=newest,
            is_ahead=not (has_read_it or has_a_later),
            fates=fates,
            takers=takers,
            desired_now=self.digests.get(basis.source),
        )

    def _fates_of(self, event: Event, basis: Basis) -> list[Fate]:
        """Return the warnings in its own edition of its message that are most like it."""
        hazard = event.draft.hazard_codes
        key = basis.source, basis.sent_s, basis.kind, hazard
        if key not in self._candidates:
            self._candidates[key] = _Candidates(self._warnings_of(basis, hazard))
        return self._candidates[key].most_like(event, basis)

    def _warnings_of(self, basis: Basis, hazard: tuple[int, int]) -> list[Fate]:
        fates = self._by_name.get(basis.source, [])
        fates = [one for one in fates if one.block.drafts and one.message.stamp[1] <= basis.sent_s]
        sent_s = max((one.message.sent_s for one in fates), default=0)
        fates = [one for one in fates if one.message.sent_s == sent_s]
        return [one for one in fates if one.block.is_of_kind(basis.kind, hazard)]

    def _covering(self, event: Event, basis: Basis, newest: HeldMessage | None) -> list[Fate]:
        """Return the later blocks that end all of an event whose message we lack, if they do."""
        later = [
            one
            for one in self._fates
            if is_later(one.message, basis, newest) and _is_about(one, event, basis)
        ]
        places = [one.block.place for one in later]
        parts = [part for place in places for part in place.parts]
        grounds = [ground_digest(parts), *(ground_digest(place.parts) for place in places)]
        if not later or basis.ground in grounds or any(one.is_everywhere for one in places):
            return later
        warned = (one.block.place for one in later if one.block.is_a_warning)
        is_uncut = basis.newest == basis.source
        if is_uncut and any(redraws(place, area_of(event.draft)) for place in warned):
            return later
        covered = share_inside(event.draft, [sure_ground(parts, self._geocodes)])
        return later if covered >= _NEARLY_ALL else []


def is_later(message: HeldMessage, basis: Basis, newest: HeldMessage | None) -> bool:
    """Whether a message is later than a basis's newest. `newest` is that one, if we hold it."""
    if basis.newest != message.name and basis.newest in map(name_of, message.cites):
        is_circular = newest and message.key in newest.cites and message.order < newest.order
        return not is_circular
    if newest is None:
        return message.sent_s > basis.sent_s
    return message.order > newest.order and message.key not in newest.cites


def _is_about(fate: Fate, event: Event, basis: Basis) -> bool:
    """Whether a block is linked to an event, as far as the names in the event's basis can show."""
    message, block = fate.message, fate.block
    if not basis.names.isdisjoint(map(name_of, block.topics)):
        return True
    is_its_kind = block.is_of_kind(basis.kind, event.draft.hazard_codes)
    if basis.source == message.name or basis.source in fate.follows:
        is_a_whole_update = bool(block.period) and not (message.is_cancel or message.is_partial)
        return is_its_kind or is_a_whole_update or not (block.kind or block.hazard)
    is_a_sibling = message.last_cited and name_of(message.last_cited) in basis.related
    return bool(is_a_sibling) and is_its_kind and not block.vtec_events
