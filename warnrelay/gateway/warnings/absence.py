"""Withdraws the messages that a complete feed no longer lists, or that WIS2 has deleted."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from math import inf

from warnrelay.cap.areas.nearness import PlaceIndex, may_overlap
from warnrelay.cap.details import headline_of
from warnrelay.cap.held import ANY_PART, HeldMessage, name_of
from warnrelay.gateway.warnings import links
from warnrelay.gateway.warnings.archive import Archive
from warnrelay.gateway.warnings.links import MessageBlock

LONGEST_DOUBT_S = 3600  # for which an unread entry keeps an absent message in force
_RENEWALS_PER_LIFETIME = 4
MAX_UPGRADES = 16  # that take one message's place. Any more are not linked to it.
MAX_ANNOUNCEMENTS = 1000  # of one message. With more, no deletion withdraws it.


class CompleteFeed:
    """Compares one complete feed's good polls with the archive.

    Times that end in `_at` or `_since` are on the monotonic clock.
    """

    def __init__(self, name: str, archive: Archive, gone_after_s: float) -> None:
        self._name = name
        self._archive = archive
        self._gone_after_s = gone_after_s
        # By a message's id. What the feed listed before a restart or a reload is not new.
        self._appeared_at = {
            one.id: -inf for one in archive.messages.values() if name in one.listed_by
        }
        self._absent_since: dict[str, float] = {}

    def compare(
        self, listed: Mapping[str, float], unread_at: float, polled_at: float, now: int
    ) -> int:
        """Withdraw the messages that have left the feed for good, and return how many.

        `listed` gives the id of each message of the poll, and when its entry appeared. `unread_at`
        is when the newest entry that we have not read appeared: it may continue a message that has
        left. Call this again for the same poll, as its entries are read.
        """
        held = self._archive.messages
        self.note_listed(listed, now)
        absent = [
            message
            for its_id, message in held.items()
            if self._name in message.listed_by and its_id not in listed
        ]
        self._absent_since = {one.id: self._absent_since.get(one.id, polled_at) for one in absent}
        known = self._appeared_at
        self._appeared_at = {one.id: known.get(one.id, -inf) for one in absent}
        self._appeared_at |= {one: known.get(one, at) for one, at in listed.items()}
        self._link_reissues(absent, listed)
        gone = [one for one in absent if self._is_gone(one, listed, unread_at, polled_at)]
        for message in gone:
            message.listed_by -= {self._name}
            message.is_withdrawn = not message.listed_by
            self._archive.note(message)
        return len(gone)

    def note_listed(self, ids: Iterable[str], now: int) -> None:
        for message in filter(None, map(self._archive.messages.get, ids)):
            self._note_listed(message, now)

    def _note_listed(self, message: HeldMessage, now: int) -> None:
        message.vouched_s = now
        lifetimes = [block.lifetime_s for block in message.blocks if block.lifetime_s]
        stands_s = min(lifetimes, default=inf) / _RENEWALS_PER_LIFETIME
        is_current = self._name in message.listed_by and 0 <= now - message.listed_s < stands_s
        if not is_current or message.reissued_as:
            message.listed_by |= {self._name}
            message.listed_s = now
            message.is_withdrawn = False
            message.reissued_as = frozenset()
            self._archive.note(message)

    def _is_gone(
        self, message: HeldMessage, listed: Collection[str], unread_at: float, polled_at: float
    ) -> bool:
        absent_s = polled_at - self._absent_since[message.id]
        is_in_doubt = unread_at > -inf and unread_at >= self._appeared_at[message.id]
        if is_in_doubt and absent_s < LONGEST_DOUBT_S:
            return False
        is_long_absent = absent_s > 0 and absent_s >= self._gone_after_s  # one poll is never enough
        return is_long_absent or self._is_superseded(message, listed)

    def _is_superseded(self, old: HeldMessage, listed: Collection[str]) -> bool:
        """Whether a listed message references this one, or is linked to it on the same ground.

        One that has only taken its place does not count. That is a guess, and the true reissue of
        the rest may be yet to come.
        """
        plain = [link for link, part in old.links.items() if part == ANY_PART]
        related = {one for link in plain for one in self._archive.linked_by(link)}
        for new in (one for one in related if one.id in listed and one.key not in old.reissued_as):
            if links.references(new, old):
                return True
            pairs = ((ours, theirs) for ours in _blocks(new) for theirs in _warnings(old))
            if any(_supersedes(ours, theirs) for ours, theirs in pairs):
                return True
        return False

    def _link_reissues(self, absent: list[HeldMessage], listed: Collection[str]) -> None:
        """Link a message that has left to one that appeared about then, and takes its place."""
        orphans = [
            one
            for one in absent
            if one.listed_by == {self._name} and not one.ended_s
            if not self._is_superseded(one, listed)
        ]
        reissues: dict[MessageBlock, list[MessageBlock]] = defaultdict(list)
        unclaimed = [old for one in orphans for old in _warnings(one) if not self._is_claimed(old)]
        for new, old in _neighbours(self._newcomers(orphans, listed), unclaimed):
            if not self._came_as_it_left(new.message, old.message):
                continue
            has_room = len(old.message.reissued_as) < MAX_UPGRADES
            if has_room and links.is_upgrade(new.block, old.block):
                self._link(new.message, old.message)
            elif links.is_reissue(new.block, old.block):
                reissues[new].append(old)
        for new, candidates in reissues.items():
            if old_one := _the_one(new, candidates):
                self._link(new.message, old_one.message)

    def _is_claimed(self, old: MessageBlock) -> bool:
        """Whether a message has already taken a warning's place in all of its area."""
        keys = old.message.reissued_as
        linked = (one for key in keys for one in self._archive.linked_by(name_of(key)))
        blocks = (block for one in linked if one.key in keys for block in one.blocks)
        return any((one.kind, one.area) == (old.block.kind, old.block.area) for one in blocks)

    def _newcomers(self, absent: list[HeldMessage], listed: Collection[str]) -> list[HeldMessage]:
        """Return the listed messages that are new enough to take the place of an absent one."""
        first_left_at = min((self._absent_since[one.id] for one in absent), default=inf)
        since = first_left_at - self._gone_after_s
        held = self._archive.messages
        return [held[one] for one in listed if one in held and self._appeared_at[one] >= since]

    def _came_as_it_left(self, new: HeldMessage, old: HeldMessage) -> bool:
        appeared_at = self._appeared_at[new.id]
        is_later = new.sent_s > old.sent_s and appeared_at > self._appeared_at[old.id]
        return is_later and abs(appeared_at - self._absent_since[old.id]) <= self._gone_after_s

    def _link(self, new: HeldMessage, old: HeldMessage) -> None:
        if new.key not in old.reissued_as:
            old.reissued_as |= {new.key}
            self._archive.note(old)


def keep_only(archive: Archive, complete: Collection[str]) -> None:
    """Forget the listings of feeds that are no longer complete. Their warnings then just expire."""
    for message in list(archive.messages.values()):
        if not message.listed_by.issubset(complete):
            message.listed_by = message.listed_by.intersection(complete)
            archive.note(message)


def _blocks(message: HeldMessage) -> Iterator[MessageBlock]:
    return (MessageBlock(message, block) for block in message.blocks)


def _warnings(message: HeldMessage) -> Iterator[MessageBlock]:
    return (one for one in _blocks(message) if one.block.drafts)


def _neighbours(
    newer: list[HeldMessage], older: list[MessageBlock]
) -> Iterator[tuple[MessageBlock, MessageBlock]]:
    """Yield each pair of a newer and an older warning that have one sender and kind, and are near.

    An agency may reissue thousands at once, so not every pair can be compared.
    """
    warnings = [one for message in newer for one in _warnings(message)]
    places = PlaceIndex([one.block.place for one in warnings])
    for old in (one for one in older if one.block.kind):
        for new in (warnings[index] for index in places.near(old.block.place)):
            if (new.message.sender, new.block.kind) == (old.message.sender, old.block.kind):
                yield new, old


def _supersedes(new: MessageBlock, old: MessageBlock) -> bool:
    is_linked = links.is_linked(new, old, descends=False)
    return is_linked and may_overlap(new.block.place, old.block.place)


def _the_one(new: MessageBlock, candidates: list[MessageBlock]) -> MessageBlock | None:
    """Return the one warning that a new one reissues. Of several, one must have its headline."""
    if len(candidates) > 1:
        headline = headline_of(new.block.details)
        candidates = [one for one in candidates if headline_of(one.block.details) == headline]
    return candidates[0] if len(candidates) == 1 else None


def note_announced(archive: Archive, item: str, ids: Iterable[str], published_s: float) -> None:
    """Note that a push has named these messages by an id with which it may later delete them."""
    for message in filter(None, map(archive.messages.get, ids)):
        if published_s <= max(message.deleted_s, message.announced_as.get(item, 0)):
            continue
        if len(message.announced_as) < MAX_ANNOUNCEMENTS:
            archive.add_item(message, item, published_s)
        message.vouched_s = max(message.vouched_s, int(published_s))
        if message.deleted_s:
            message.is_withdrawn = False
        archive.note(message)


def note_deleted(archive: Archive, item: str, published_s: float) -> int:
    """Withdraw the messages that only this id vouched for, and return how many."""
    withdrawn = 0
    for message in archive.announced_as(item):
        is_stale = published_s < message.announced_as[item]
        if is_stale or len(message.announced_as) >= MAX_ANNOUNCEMENTS:
            continue
        archive.remove_item(message, item)
        if not (message.announced_as or message.listed_by):
            message.is_withdrawn = True
            message.deleted_s = published_s
            withdrawn += 1
        archive.note(message)
    return withdrawn
