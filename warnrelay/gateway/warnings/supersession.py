"""Works out what is left of each warning in a family, once later messages have superseded it.

It reads no clock. Each call starts from all the messages, so their order of arrival cannot matter.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from shapely.errors import GEOSException

from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.cap.areas.places import Part, shapes_of
from warnrelay.cap.areas.subtraction import subtract
from warnrelay.cap.held import Block, HeldMessage, name_of
from warnrelay.gateway.warnings import links
from warnrelay.gateway.warnings.links import MessageBlock


@dataclass(slots=True, eq=False, kw_only=True)
class Fate(MessageBlock):
    """One block, with the places that are left of it and the blocks that took the rest."""

    left: tuple[Part, ...]  # the places of which it still warns, unless it is withdrawn
    is_withdrawn: bool
    follows: set[bytes]  # names of the earlier messages that it is linked to; one set to a message
    takers: list["Fate"] = field(default_factory=list)  # the later blocks that took ground from it
    superseded: list[bytes] = field(default_factory=list)  # the messages that it took from
    has_run_out: bool = False  # a later message shows that it had expired
    rivals: int = 0  # warnings that it may have meant, of which it could not tell the right one
    spared: list["Fate"] = field(default_factory=list)  # whose place it could not be compared with

    @property
    def stands(self) -> bool:
        return bool(self.left) and not self.is_withdrawn


def fates_of(messages: Iterable[HeldMessage], geocodes: Geocodes) -> list[Fate]:
    """Apply each message to the warnings before it. Returns every block, the earliest first."""
    family = _Supersession(messages, geocodes)
    for message in family.in_order():
        family.apply(message)
    return [fate for fates in family.fates.values() for fate in fates]


class _Supersession:
    """Applies a family's messages in turn, each to the warnings that stand before it."""

    def __init__(self, messages: Iterable[HeldMessage], geocodes: Geocodes) -> None:
        self.fates: dict[HeldMessage, list[Fate]] = {}
        self._geocodes = geocodes
        self._by_time = sorted(messages, key=lambda one: one.order)
        self._editions: dict[str, list[HeldMessage]] = defaultdict(list)
        for message in self._by_time:
            self._editions[message.key].append(message)
        self._ancestors: dict[HeldMessage, set[HeldMessage]] = {}
        self._warnings: list[Fate] = []  # of which something is left
        self._by_likeness: dict[str, dict[str, list[Fate]]] = defaultdict(dict)  # and language

    def in_order(self) -> Iterator[HeldMessage]:
        """Yield the messages by time, but each after those it cites: times may run backwards."""
        met = set()
        waiting = self._by_time[::-1]
        while waiting:
            message = waiting[-1]
            if message not in met:
                met.add(message)
                waiting += [one for one in self._parents(message) if one not in met]
            elif waiting.pop() not in self.fates:
                yield message

    def apply(self, message: HeldMessage) -> None:
        ancestors: set[HeldMessage] = set()
        follows = set(map(name_of, [*message.cites, *message.ancestors]))
        for parent in reversed(self._parents(message)):
            if parent in self.fates and parent not in ancestors:
                ancestors |= {parent, *self._ancestors[parent]}
                follows |= {parent.name, *self.fates[parent][0].follows}
        fates = [_untouched(message, index, follows) for index in range(len(message.blocks))]
        self._supersede(message, fates, ancestors)
        self._ancestors[message] = ancestors
        self.fates[message] = fates
        for fate in fates:
            by_language = self._by_likeness[fate.block.likeness]
            by_language.setdefault(fate.block.language, []).append(fate)
        self._warnings = [one for one in (*self._warnings, *fates) if one.left]

    def _parents(self, message: HeldMessage) -> list[HeldMessage]:
        keys = {message.key: 0, **message.ancestors, **message.cites}
        held = (one for key in keys for one in self._editions.get(key, ()))
        return [
            one
            for one in held
            if links.references(message, one) or message.ancestors.get(one.key, -1) >= one.sent_s
        ]

    def _supersede(
        self, message: HeldMessage, fates: list[Fate], ancestors: set[HeldMessage]
    ) -> None:
        warnings = [
            one for one in self._warnings if not (one.message.is_settled and message.is_settled)
        ]
        unreferenced = {fate: _unreferenced(fate, warnings) for fate in fates}
        cited = [MessageBlock(one, block) for one in self._parents(message) for block in one.blocks]
        followed = set()
        linked = []
        for old in warnings:
            descends = old.message in ancestors
            neighbours = links.neighbours_of(old) if message.is_cancel else []
            for new in _likeliest_first(fates, old.block):
                is_linked = links.is_linked(
                    new, old, descends=descends, cited=cited, neighbours=neighbours
                )
                if is_linked or unreferenced[new] is old:
                    linked.append((new, old))
                    followed.add(old.message)
                    self._take(new, old)
                if not old.left:
                    break
        for new, old in linked:
            for translation in self._translations_of(old):
                if translation in warnings and not links.translates(new, translation):
                    followed.add(translation.message)
                    self._take(new, translation)
        for earlier in followed - ancestors:
            fates[0].follows.update([earlier.name], self.fates[earlier][0].follows)

    def _translations_of(self, warning: Fate) -> list[Fate]:
        """Return a warning's translations in other messages, unless two could be mixed up."""
        alike = self._by_likeness[warning.block.likeness]
        if len(alike) < 2:
            return []
        if any(one.left and one is not warning for one in alike[warning.block.language]):
            return []
        found = (
            [one for one in others if links.translates(one, warning)] for others in alike.values()
        )
        return [some[0] for some in found if len(some) == 1]

    def _take(self, new: Fate, old: Fate) -> None:
        """Take the new block's places from the old warning. When in doubt, keep warning."""
        later, earlier = new.message, old.message
        left = old.left
        if later.sent_s >= old.block.drafts[0].expiry_s and not old.block.lifetime_s:
            old.has_run_out = True
            left = ()
        elif later.key == earlier.key and not (later.is_cancel or later.is_partial):
            left = ()  # an agency that reuses an identifier has replaced the whole message
        else:
            with suppress(GEOSException, ValueError, ArithmeticError):
                left = self._left_by(new, old)
        if left != old.left:
            old.left = left
            old.takers.append(new)
            new.superseded.append(earlier.name)

    def _left_by(self, new: Fate, old: Fate) -> tuple[Part, ...]:
        """Return the places of an old warning that a new block leaves.

        Where they cannot be compared, an ending takes none, and a warning those that we cannot
        find.
        """
        may_redraw = new.block.is_a_warning and new.block.hazard == old.block.hazard
        redrawable = set(old.block.place.parts if may_redraw else ())  # none that has been cut
        rest = subtract(old.left, new.block.place, self._geocodes, redrawable=redrawable)
        if not rest.is_in_doubt:
            return rest.parts
        if not new.block.is_a_warning:
            new.spared.append(old)
            return rest.parts
        return tuple(part for part in rest.parts if shapes_of(part, self._geocodes))


def _untouched(message: HeldMessage, index: int, follows: set[bytes]) -> Fate:
    block = message.blocks[index]
    whole = block.place.parts if block.drafts else ()
    return Fate(
        message=message,
        block=block,
        left=message.left.get(index, whole),
        is_withdrawn=message.is_withdrawn,
        follows=follows,
    )


def _unreferenced(new: Fate, warnings: list[Fate]) -> Fate | None:
    """Return the warning that a block repeats, updates or cancels unnamed, if there is just one."""
    candidates = [old for old in warnings if links.may_follow_unreferenced(new, old)]
    repeated = [old for old in candidates if links.repeats(new.block, old.block)]
    candidates = repeated or candidates
    if len(candidates) > 1:
        new.rivals = len(candidates)
    return candidates[0] if len(candidates) == 1 else None


def _likeliest_first(fates: list[Fate], old: Block) -> list[Fate]:
    """Order a message's blocks, so that a warning's ground goes to the one that continues it."""

    def distance(fate: Fate) -> tuple[bool, ...]:
        block = fate.block
        is_another_kind = not block.shares_kind_with(old)
        return is_another_kind, block.hazard != old.hazard, not block.drafts, block.area != old.area

    return sorted(fates, key=distance)
