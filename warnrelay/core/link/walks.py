"""One queue of packets, each of which walks the table of subscribers in slices."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from warnrelay.core.link.cells import Audience, Audiences, includes
from warnrelay.core.link.subscribers import ADDRESS_BYTES, Door, Group, Subscribers
from warnrelay.core.timers import Timers
from warnrelay.core.verdict import Outgoing, Priority

SLICE = 64  # subscribers
MAX_WALKS = 1024  # of each class; what is dropped is fetched after the next keepalive
REPEAT_DELAYS_S = (0.05, 0.1, 0.15, 0.2)  # each from the end of the walk before
_GROUPS_PER_SLICE = 8  # that are looked at, whether or not the packet concerns them

Subject = int | bytes


class Slice(NamedTuple):
    door: Door
    packet: bytes
    addresses: bytearray


@dataclass(eq=False, slots=True)
class _Walk:
    outgoing: Outgoing
    audience: Audience
    copies_sent: int = 0
    groups: list[Group] | None = None  # those left, once it has begun
    rows_left: int | None = None  # in the last of them, once it has begun on that
    unsent: Slice | None = None  # what the kernel had no room for


class Walks:
    """URGENT alerts and advisories take turns slice by slice, so that none waits for another's end.

    Other alerts follow, one after another, then repeats of the first kind, then TESTs.
    """

    def __init__(self, subscribers: Subscribers, worth_sending: Callable[[Outgoing], bool]) -> None:
        self.audiences = Audiences()
        self.repeats = len(REPEAT_DELAYS_S)
        self.dropped = 0
        self._subscribers = subscribers
        self._worth_sending = worth_sending
        self._pressing: OrderedDict[Subject, _Walk] = OrderedDict()
        self._normal: OrderedDict[Subject, _Walk] = OrderedDict()
        self._repeating: OrderedDict[Subject, _Walk] = OrderedDict()
        self._tests: OrderedDict[Subject, _Walk] = OrderedDict()
        self._classes = (self._pressing, self._normal, self._repeating, self._tests)
        self._resting: dict[Subject, _Walk] = {}  # between two copies
        self._timers = Timers[Subject]()

    @property
    def has_first_copies(self) -> bool:
        return bool(self._pressing or self._normal or self._tests)

    @property
    def due(self) -> float:
        if any(self._classes):
            return 0.0
        return self._timers.earliest() if self._resting else inf

    def push(self, outgoing: Outgoing) -> None:
        walk = _Walk(outgoing, self.audiences.note(outgoing.data))
        for walks in (*self._classes, self._resting):
            walks.pop(outgoing.subject, None)
        if not len(self._subscribers):
            return
        if outgoing.priority <= Priority.URGENT:
            self._queue(self._pressing, walk)
            self._pressing.move_to_end(outgoing.subject, last=False)
        elif outgoing.priority is Priority.TEST:
            self._queue(self._tests, walk)
        else:
            self._queue(self._normal, walk)

    def send_slice(self, send: Callable[[Slice], int], now: float) -> bool:
        """`send` returns how many of the addresses, from the first, it is done with.

        Returns False if it could not take them all.
        """
        while (subject := self._timers.pop_due(now)) is not None:
            if rested := self._resting.pop(subject, None):
                self._queue(self._repeating, rested)
        walks = next(filter(None, self._classes), None)
        if walks is None:
            return True
        subject, walk = next(iter(walks.items()))
        if not self._worth_sending(walk.outgoing):
            del walks[subject]
            return True
        was_taken = self._step(walk, send)
        if not walk.groups and not walk.unsent:
            del walks[subject]
            self._rest(walk, now)
        elif walks is self._pressing:
            walks.move_to_end(subject)
        return was_taken

    def _step(self, walk: _Walk, send: Callable[[Slice], int]) -> bool:
        walk.unsent = walk.unsent or self._next_slice(walk)
        if walk.unsent is None:
            return True
        del walk.unsent.addresses[: send(walk.unsent) * ADDRESS_BYTES]
        if walk.unsent.addresses:
            return False
        walk.unsent = None
        return True

    def _next_slice(self, walk: _Walk) -> Slice | None:
        """From the end of each group, and across groups that share a door."""
        if walk.groups is None:
            walk.groups = self._subscribers.groups()
        found: Slice | None = None
        for _ in range(_GROUPS_PER_SLICE):
            if not walk.groups:
                break
            group = walk.groups[-1]
            if found and found.door != group.door:
                break
            if walk.rows_left is None:
                walk.rows_left = len(group) if includes(walk.audience, group.cell) else 0
            found = found or Slice(group.door, walk.outgoing.data, bytearray())
            stop = min(walk.rows_left, len(group))
            start = max(0, stop - SLICE + len(found.addresses) // ADDRESS_BYTES)
            found.addresses.extend(group.addresses[start * ADDRESS_BYTES : stop * ADDRESS_BYTES])
            if start:
                walk.rows_left = start
                break
            walk.groups.pop()
            walk.rows_left = None
        return found if found and found.addresses else None

    def _rest(self, walk: _Walk, now: float) -> None:
        is_repeated = walk.outgoing.priority <= Priority.URGENT and walk.copies_sent < self.repeats
        if is_repeated and len(self._resting) < MAX_WALKS:
            subject = walk.outgoing.subject
            self._resting[subject] = _Walk(walk.outgoing, walk.audience, walk.copies_sent + 1)
            self._timers.set(subject, now + REPEAT_DELAYS_S[walk.copies_sent])

    def _queue(self, walks: OrderedDict[Subject, _Walk], walk: _Walk) -> None:
        if len(walks) >= MAX_WALKS:
            walks.popitem(last=False)
            self.dropped += 1
        walks[walk.outgoing.subject] = walk
