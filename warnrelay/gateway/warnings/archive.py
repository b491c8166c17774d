"""The CAP messages that a gateway holds, grouped into families that may bear on each other."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from warnrelay.cap.areas.places import ground_digest
from warnrelay.cap.held import ANY_PART, HeldMessage

MAX_BYTES = 256 << 20  # as `_size` estimates them
REMEMBERED_S = 3 * 86_400  # after a forgotten message was last read
MAX_FORGOTTEN = 1_000_000
_BLOCK_BYTES = 6500
_REFERENCE_BYTES = 400
_CODE_BYTES = 150


class Family(NamedTuple):
    """Messages that share links, directly or through each other."""

    links: set[bytes]
    messages: set[HeldMessage]


class Trace(NamedTuple):
    """A record of a forgotten message, which can keep it from being taken again."""

    sent_s: int  # of its latest edition
    read_s: int
    is_barred: bool  # from coming back, unless a complete feed lists it


class Archive:
    """Holds messages. It notes which families have changed, and what is yet to be stored."""

    def __init__(
        self, messages: Iterable[HeldMessage] = (), traces: Iterable[tuple[bytes, Trace]] = ()
    ) -> None:
        self.messages: dict[str, HeldMessage] = {}  # by id
        self.traces = dict(traces)  # by a message's name, the longest unread first
        self.unsaved: set[str] = set()
        self.unsaved_traces: set[bytes] = set()
        self.agency_time_s = 0  # the latest `sent` of all
        self.clock_ahead_s = 0  # by how much our clock is ahead of the feeds' `Date`
        self.evicted = 0  # warnings that had to be forgotten while they stood
        self._by_link: dict[bytes, dict[str, set[HeldMessage]]] = {}  # and then by their part
        self._links: dict[HeldMessage, dict[bytes, str]] = {}
        self._by_item: dict[str, set[str]] = {}  # messages' ids, by an id that WIS2 gave them
        self._editions = Counter[bytes]()  # how many are held, by a message's name
        self.size = 0  # of the messages in bytes, as `_size` estimates it
        self._fresh: dict[bytes, None] = {}  # links of messages that have just been read
        self._urgent: dict[bytes, None] = {}  # those of them with an URGENT warning
        self._changed: dict[bytes, None] = {}
        for message in messages:
            self._add(message)
            for item, published_s in message.announced_as.items():
                self.add_item(message, item, published_s)
        self.unsaved.clear()

    def take(self, new: HeldMessage, now: int, *, is_listed: bool = False) -> None:
        """Hold a message. They may come in any order, and again, and none is refused for room.

        `is_listed` means that a complete feed gave it, and so says that it is current.
        """
        old = self.messages.get(new.id)
        trace = self.traces.get(new.name)
        is_barred = trace and trace.is_barred and new.sent_s <= trace.sent_s and not new.is_cancel
        if old is None and trace and is_barred and not is_listed:
            self._note_trace(new.name, trace._replace(read_s=now))
            return
        if old and (old.says_the_same_as(new) or (old.listed_by and not (is_listed or new.warns))):
            return  # a complete feed may hold open a message that reads as over anywhere else
        new.read_s = now
        if old:
            _carry_over(old, new)
            self._remove(old)
        self._make_room(now)
        self._add(new)
        self._fresh[new.name] = None
        if new.is_urgent:
            self._urgent[new.name] = None

    def note(self, message: HeldMessage) -> None:
        """Take note that a held message has been changed."""
        self._remove(message)
        self._add(message)

    def note_changed(self, links: Iterable[bytes]) -> None:
        self._changed.update(dict.fromkeys(links))

    def forget(self, message: HeldMessage, now: int, *, is_barred: bool) -> None:
        """Keep only a trace of a message."""
        self._remove(message)
        for item in list(message.announced_as):
            self.remove_item(message, item)
        trace = self.traces.get(message.name)
        if trace is None or trace.sent_s <= message.sent_s:
            self._note_trace(message.name, Trace(message.sent_s, now, is_barred))

    def add_item(self, message: HeldMessage, item: str, published_s: float) -> None:
        """Record an id by which WIS2 has announced a message, and may later delete it."""
        message.announced_as[item] = published_s
        self._by_item.setdefault(item, set()).add(message.id)

    def remove_item(self, message: HeldMessage, item: str) -> None:
        del message.announced_as[item]
        self._by_item[item].remove(message.id)
        if not self._by_item[item]:
            del self._by_item[item]

    def announced_as(self, item: str) -> list[HeldMessage]:
        return [self.messages[one] for one in self._by_item.get(item, ())]

    def drop_old_traces(self, now: int) -> None:
        """Drop the traces that have long been unread. A wrong clock may have dated some ahead."""
        old = []
        for name, trace in self.traces.items():
            if trace.read_s < now - REMEMBERED_S:
                old.append(name)
            elif trace.read_s <= now:
                break
        for name in old:
            self._drop_trace(name)

    def feed_time_s(self, now: int) -> int:
        """Return the time by which to judge what has expired. It is never later than ours."""
        return now - self.clock_ahead_s

    def sure_time_s(self, now: int) -> int:
        """Return the earlier of our time and the newest message's, in case our clock is ahead."""
        return min(self.feed_time_s(now), self.agency_time_s)

    def linked_by(self, link: bytes) -> set[HeldMessage]:
        return set[HeldMessage]().union(*self._by_link.get(link, {}).values())

    def holds(self, name: bytes) -> bool:
        """Whether we hold that very message, and not only one that references it."""
        return name in self._editions

    def has_read(self, name: bytes, sent_s: int = 0) -> bool:
        """Whether we hold, or have held, that message in an edition of that time or later."""
        trace = self.traces.get(name)
        if trace and trace.sent_s >= sent_s:
            return True
        return any(one.name == name and one.sent_s >= sent_s for one in self.linked_by(name))

    @property
    def has_changes(self) -> bool:
        return bool(self._fresh or self._changed)

    def is_as_it_was(self, message: HeldMessage) -> bool:
        """Whether a message is still held, and unchanged since its family was last yielded."""
        return message in self._links and message.name not in self._changed

    def changed_families(self) -> Iterator[Family]:
        """Yield the families that have changed, first those of messages that were just read."""
        while queue := self._fresh or self._changed:
            yield self._take_family(next(iter(queue)))

    def urgent_families(self) -> Iterator[Family]:
        """Yield only the changed families in which an URGENT warning was just read."""
        while self._urgent:
            yield self._take_family(next(iter(self._urgent)))

    def _take_family(self, link: bytes) -> Family:
        family = self.family_of(link)
        for queue in (self._urgent, self._fresh, self._changed):
            for one in family.links:
                queue.pop(one, None)
        return family

    def family_of(self, link: bytes) -> Family:
        found = [link]
        family = Family(links={link}, messages=set())
        for one in found:
            for message in self.linked_by(one) - family.messages:
                family.messages.add(message)
                binding = {one for one in self._links[message] if self._binds(one)}
                further = binding - family.links
                family.links.update(further)
                found += further
        return family

    def _binds(self, link: bytes) -> bool:
        """Whether the messages that share a link thereby belong to one family."""
        return ANY_PART in self._by_link[link] or len(self._by_link[link]) > 1

    def _make_room(self, now: int) -> None:
        """Forget the ended messages first, and then the oldest. That ends no event."""
        if self.size <= MAX_BYTES:
            return
        for message in sorted(self._links, key=lambda one: (not one.ended_s, one.sent_s)):
            if self.size <= 0.99 * MAX_BYTES:
                break
            self.evicted += message.warns and not message.ended_s
            self.forget(message, now, is_barred=bool(message.ended_s))

    def _note_trace(self, name: bytes, trace: Trace) -> None:
        self.traces.pop(name, None)
        self.traces[name] = trace
        self.unsaved_traces.add(name)
        if len(self.traces) > MAX_FORGOTTEN:
            for oldest in list(islice(self.traces, MAX_FORGOTTEN // 100 + 1)):
                self._drop_trace(oldest)

    def _drop_trace(self, name: bytes) -> None:
        del self.traces[name]
        self.unsaved_traces.add(name)

    def _add(self, message: HeldMessage) -> None:
        self.messages[message.id] = message
        self._links[message] = message.links
        for link, part in self._links[message].items():
            self._by_link.setdefault(link, {}).setdefault(part, set()).add(message)
        self._editions[message.name] += 1
        self.size += _size(message)
        self.agency_time_s = max(self.agency_time_s, message.sent_s)
        self.unsaved.add(message.id)
        self._changed[message.name] = None

    def _remove(self, message: HeldMessage) -> None:
        del self.messages[message.id]
        for link, part in self._links.pop(message).items():
            by_part = self._by_link[link]
            by_part[part].discard(message)
            if not by_part[part]:
                del by_part[part]
            if not by_part:
                del self._by_link[link]
        self._editions[message.name] -= 1
        if not self._editions[message.name]:
            del self._editions[message.name]
        self.size -= _size(message)
        self.unsaved.add(message.id)


def _carry_over(old: HeldMessage, new: HeldMessage) -> None:
    """Copy a message's state to a new conversion of it, as after a reload."""
    new.listed_by = old.listed_by
    new.listed_s = old.listed_s
    new.vouched_s = old.vouched_s
    new.is_withdrawn = old.is_withdrawn
    new.reissued_as = old.reissued_as
    new.announced_as = old.announced_as
    new.deleted_s = old.deleted_s
    new.ancestors = old.ancestors
    placed = [one for one in old.blocks if not one.place.is_everywhere]
    grounds = [ground_digest(one.place.parts) for one in new.blocks]
    new.is_settled = old.is_settled and all(ground_digest(b.place.parts) in grounds for b in placed)
    is_all_over = len(old.left) == len(old.blocks) and not any(old.left.values())
    for index, block in enumerate(new.blocks):
        if is_all_over:
            new.left[index] = ()
        for was, left in old.left.items():
            before = old.blocks[was]
            if (
                before.shares_kind_with(block)
                and ground_digest(before.place.parts) == grounds[index]
            ):
                new.left[index] = left if block.drafts else ()


def _size(message: HeldMessage) -> int:
    """Estimate the memory that a message takes."""
    size = _REFERENCE_BYTES * len(message.cites)
    for block in message.blocks:
        size += _BLOCK_BYTES + len(block.details)
        for part in block.place.parts:
            size += len(part.outline.wkb) if part.outline else _CODE_BYTES * len(part.codes)
    return size
