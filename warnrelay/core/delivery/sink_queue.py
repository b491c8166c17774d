"""What one sink has yet to be told: in order for each event, and bounded."""

from collections import OrderedDict
from typing import NamedTuple

MAX_NOTICES = 10_000
DROP_REASONS = ("superseded", "lapsed", "overflow")

EventKey = tuple[int, int]
"""An event as sinks know it: `origin_key_id` and `event_id`."""


class Notice(NamedTuple):
    """One message to one sink about one event."""

    number: int  # rises, so that a restart keeps the order
    sink: str
    event: EventKey
    urgent: bool
    queued_at: int  # running time
    body: str  # JSON


class SinkQueue:
    """One sink's notices by event: URGENT first, then the rest, then those that have failed."""

    def __init__(self, unsaved: dict[int, Notice | None]) -> None:
        self.size = 0
        self.drops = dict.fromkeys(DROP_REASONS, 0)
        self.failing = False
        self._unsaved = unsaved
        self._urgent: OrderedDict[EventKey, list[Notice]] = OrderedDict()
        self._normal: OrderedDict[EventKey, list[Notice]] = OrderedDict()
        self._failed: OrderedDict[EventKey, list[Notice]] = OrderedDict()
        self._tiers = (self._urgent, self._normal, self._failed)

    def __contains__(self, event: EventKey) -> bool:
        return any(event in tier for tier in self._tiers)

    @property
    def has_untried(self) -> bool:
        return bool(self._urgent or self._normal)

    @property
    def has_room(self) -> bool:
        """Whether notices that overflowed can be queued again, and leave room for new ones."""
        return self.size < MAX_NOTICES / 2

    def notices(self) -> list[Notice]:
        return [notice for tier in self._tiers for queue in tier.values() for notice in queue]

    def push(self, notice: Notice) -> EventKey | None:
        """A sink that keeps up hears every version, and one that fails only the newest.

        Returns the event whose notices were dropped to make room, if any.
        """
        if self.failing or notice.event in self._failed:
            self.drop(notice.event, "superseded")
        waiting = self._take(notice.event)
        tier = self._urgent if notice.urgent else self._normal
        tier[notice.event] = [*waiting, notice]
        self._unsaved[notice.number] = notice
        self.size += 1
        if self.size <= MAX_NOTICES:
            return None
        least_pressing = next(iter(self._failed or self._normal or self._urgent))
        self.drop(least_pressing, "overflow")
        return least_pressing

    def first(self) -> Notice | None:
        """It stays until it is `delivered`."""
        for tier in self._tiers:
            for waiting in tier.values():
                return waiting[0]
        return None

    def delivered(self, notice: Notice) -> None:
        self.failing = False
        for tier in self._tiers:
            waiting = tier.get(notice.event)
            if waiting and waiting[0] is notice:  # or it was superseded while under way
                del waiting[0]
                self.size -= 1
                self._unsaved[notice.number] = None
                if not waiting:
                    del tier[notice.event]

    def failed(self, notice: Notice) -> None:
        self.failing = True
        self.keep_newest(notice.event)
        if waiting := self._take(notice.event):
            self._failed[notice.event] = waiting

    def keep_newest(self, event: EventKey) -> None:
        for tier in self._tiers:
            if waiting := tier.get(event):
                self._count_dropped(waiting[:-1], "superseded")
                del waiting[:-1]

    def drop(self, event: EventKey, reason: str) -> None:
        self._count_dropped(self._take(event), reason)

    def clear(self) -> None:
        while notice := self.first():
            self.drop(notice.event, "superseded")

    def _take(self, event: EventKey) -> list[Notice]:
        for tier in self._tiers:
            if event in tier:
                return tier.pop(event)
        return []

    def _count_dropped(self, notices: list[Notice], reason: str) -> None:
        self.size -= len(notices)
        self.drops[reason] += len(notices)
        self._unsaved.update(dict.fromkeys(notice.number for notice in notices))
