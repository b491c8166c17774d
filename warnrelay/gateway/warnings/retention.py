"""Decides how long a message is held, so that a gateway's cost follows what is in force.

For its first hour a message is compared with all the others, since they may come in any order. It
is then *settled*: what is left of it is written down, and it is compared only with newer arrivals.
So a message that warns of nothing can be forgotten without undoing what it did.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf

from warnrelay.cap.held import HeldMessage, name_of
from warnrelay.gateway.warnings.archive import Archive
from warnrelay.gateway.warnings.supersession import Fate

SETTLES_S = 3600  # after it was read
KEPT_S = 3600  # after it has ended
ENDING_KEPT_S = 86_400  # for one that only ends others, which may yet arrive
MAX_ANCESTORS = 32
_OVERDUE_S = 900  # until then, the next update of its family will probably do the work


def tidy(archive: Archive, fates: Sequence[Fate], now: int) -> None:
    """Settle and forget what is old enough in one family. `fates` are all of its blocks."""
    by_message: dict[HeldMessage, list[Fate]] = defaultdict(list)
    for fate in fates:
        by_message[fate.message].append(fate)
    if not all(map(archive.is_as_it_was, by_message)):
        return  # the family has changed meanwhile, and will be gone through again
    time_s = archive.sure_time_s(now)
    for message, its_fates in by_message.items():
        _bring_up_to_date(archive, message, its_fates, now, time_s)
    # An ending with no block has the kind of what it cites, so that must be at hand.
    cited = {message.last_cited for message in by_message if not message.ended_s}
    # What a message has taken from an unsettled one is not yet written down.
    takers = {one.message for fate in fates if not fate.message.is_settled for one in fate.takers}
    for message, its_fates in by_message.items():
        is_needed = message.key in cited or message in takers
        if _forgotten_at_s(message) <= time_s and not is_needed:
            _forget(archive, message, its_fates, now)


def overdue(archive: Archive, now: int) -> Iterator[bytes]:
    """Yield the names of the messages whose families need tidying."""
    time_s = archive.sure_time_s(now) - _OVERDUE_S
    cited = {one.last_cited for one in archive.messages.values() if not one.ended_s}
    for message in archive.messages.values():
        if message.ended_s:
            due_s = inf if message.key in cited else _forgotten_at_s(message)
        else:
            due_s = _lapses_s(message)
        if due_s <= time_s or max(message.read_s, message.ended_s) > now + KEPT_S:
            yield message.name


def _bring_up_to_date(
    archive: Archive, message: HeldMessage, fates: list[Fate], now: int, time_s: int
) -> None:
    before = message.read_s, message.ended_s, message.is_settled, message.left
    message.read_s = min(message.read_s, now)  # the clock may have been ahead
    is_over = not any(one.stands for one in fates) or _lapses_s(message) <= time_s
    message.ended_s = min(message.ended_s or now, now) if is_over else 0
    if message.read_s + SETTLES_S <= time_s:
        message.is_settled = True
    if message.is_settled and not message.reissued_as:  # which a feed may yet take back
        message.left = {
            index: fate.left
            for index, fate in enumerate(fates)
            if fate.block.drafts and fate.left != fate.block.place.parts
        }
    if before != (message.read_s, message.ended_s, message.is_settled, message.left):
        archive.unsaved.add(message.id)


def _lapses_s(message: HeldMessage) -> float:
    """Return when a message's last warning expires, if it is not listed again."""
    lapses_s = 0
    for block in message.blocks:
        listed_until_s = message.listed_s + block.lifetime_s if block.lifetime_s else 0
        for draft in block.drafts:
            lapses_s = max(lapses_s, draft.expiry_s, listed_until_s)
    return lapses_s


def _forgotten_at_s(message: HeldMessage) -> float:
    if not message.ended_s or message.listed_by:
        return inf
    ended_s = max(message.ended_s, message.sent_s)  # our clock may have been behind
    return ended_s + (ENDING_KEPT_S if _only_ends(message) else KEPT_S)


def _only_ends(message: HeldMessage) -> bool:
    """Whether a message only calls warnings off, unlike a routine one that is withheld."""
    return all(
        block.drafts[0].is_all_clear if block.drafts else message.is_cancel or not block.period
        for block in message.blocks
    )


def _forget(archive: Archive, message: HeldMessage, fates: list[Fate], now: int) -> None:
    """Forget a message, and have those that descend from it descend from what it cites."""
    was_superseded = not any(fate.left for fate in fates)
    was_unlisted = message.is_withdrawn and not message.deleted_s
    archive.forget(message, now, is_barred=was_superseded or was_unlisted)
    for child in list(archive.linked_by(message.name)):
        if message.key in child.cites or message.key in child.ancestors:
            line = message.ancestors | message.cites | child.ancestors
            needed = [key for key in line if key not in child.cites and key != child.key]
            needed = [key for key in needed if name_of(key) not in archive.traces]
            ancestors = {key: line[key] for key in needed[-MAX_ANCESTORS:]}
            if ancestors != child.ancestors:
                child.ancestors = ancestors
                archive.note(child)
