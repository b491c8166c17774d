"""What one peer has yet to confirm that it holds.

The sender keeps the place, so the peer needs no memory of us and need not even list us.
"""

from dataclasses import dataclass, field
from math import inf

from warnrelay.core.catalogue.catalogue import Shelf
from warnrelay.core.catalogue.ids import id_of
from warnrelay.core.verdict import Priority, priority_of

MAX_BATCHES = 8  # under way at once
MAX_OLD_BATCHES = 4  # of those, so that news never waits behind catching up
MAX_RANGES = 64
MAX_PRESSING = 8
_CHANGES_PER_BATCH = 200  # that are looked at, whether or not they are on offer


@dataclass(eq=False, slots=True, kw_only=True)
class Batch:
    """Ids that are offered together, again and again, until the peer lacks none of them."""

    ids: list[bytes]
    of_advisories: bool = False
    pressing: list[bytes] = field(default_factory=list)  # ids of fresh URGENT alerts and advisories
    due: float = 0.0
    unanswered: int = 0
    repairs: int = 0
    repaired_at: float = -inf


class Offers:
    """Advisories go first and in order. Events go newest first."""

    def __init__(self, shelf: Shelf) -> None:
        self.batches: list[Batch] = []
        self._shelf = shelf
        self._generation: int | None = None
        self._advisories_taken = 0
        self._known_advisories = 0  # when we started over
        self._known_changes = 0
        self._next_change = 1
        self._ranges: list[range] = []  # of change numbers not yet in a batch, the oldest first

    def start_over(self) -> None:
        self.batches = []
        self._generation = self._shelf.generation
        self._advisories_taken = 0
        self._known_advisories = len(self._shelf.advisory_ids)
        self._known_changes = self._shelf.changes.head
        self._next_change = 1
        self._ranges = []

    def fill(self, most_ids: int) -> bool:
        """Add one batch, if there is room. Returns whether to call again."""
        if self._generation != self._shelf.generation:
            self.start_over()
        self._note_changes()
        if any(batch.of_advisories for batch in self.batches):
            return False  # the peer may need them to verify the rest
        if self._advisories_taken < len(self._shelf.advisory_ids):
            self.batches.insert(0, self._advisory_batch(most_ids))
            return False
        if not self._ranges:
            return False
        is_news = self._ranges[-1].stop > self._known_changes + 1
        if len(self.batches) >= (MAX_BATCHES if is_news else MAX_OLD_BATCHES):
            return False
        batch = self._event_batch(most_ids)
        if batch.ids:
            self.batches.append(batch)
        return bool(self._ranges)

    def _note_changes(self) -> None:
        fresh = range(self._next_change, self._shelf.changes.head + 1)
        if not fresh:
            return
        self._next_change = fresh.stop
        if self._ranges and self._ranges[-1].stop == fresh.start:
            fresh = range(self._ranges.pop().start, fresh.stop)
        self._ranges.append(fresh)
        if len(self._ranges) > MAX_RANGES:  # what lies between them is then offered twice
            self._ranges[:2] = [range(self._ranges[0].start, self._ranges[1].stop)]

    def _advisory_batch(self, most_ids: int) -> Batch:
        start = self._advisories_taken
        ids = list(self._shelf.advisory_ids[start : start + most_ids])
        self._advisories_taken += len(ids)
        is_news = start >= self._known_advisories
        return Batch(ids=ids, of_advisories=True, pressing=ids[:MAX_PRESSING] if is_news else [])

    def _event_batch(self, most_ids: int) -> Batch:
        numbers = self._ranges.pop()
        changes = self._shelf.changes.last_of(numbers, _CHANGES_PER_BATCH)
        batch = Batch(ids=[])
        left = range(0)
        for number, subject in changes:
            packets = self._shelf.packets(subject)
            if batch.ids and len(batch.ids) + len(packets) > most_ids:
                break
            left = range(numbers.start, number)
            ids = [packet_id for packet_id in map(id_of, packets) if packet_id not in batch.ids]
            batch.ids += ids
            is_news = number > self._known_changes and len(batch.pressing) < MAX_PRESSING
            if ids and is_news and priority_of(packets[0]) is Priority.URGENT:
                batch.pressing.append(ids[0])
        if left:
            self._ranges.append(left)
        return batch
