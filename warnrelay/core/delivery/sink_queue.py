"""What one sink has yet to be told: in order for each event, and bounded."""

from collections import OrderedDict
from typing import NamedTuple

MAX_NOTICES = 10_000
DROP_REASONS = ("superseded", "lapsed", "overflow")
_URGENT, _NORMAL, _FAILED = range(3)


class Notice(NamedTuple):
    """One message to one sink about one event."""

    number: int  # rises, so that a restart keeps the order
    sink: str
    event: int  # origin_key_id << 32 | event_id
    urgent: bool
    lapses_s: int
    body: str  # JSON


class SinkQueue:
    """One sink's notices by event: URGENT first, then the rest, then those that have failed."""

    def __init__(self, unsaved: dict[int, Notice | None]) -> None:
        self.size = 0
        self.drops = dict.fromkeys(DROP_REASONS, 0)
        self.failing = False
        self._unsaved = unsaved
        self._tiers: list[OrderedDict[int, list[Notice]]] = [OrderedDict() for _ in range(3)]

    @property
    def has_untried(self) -> bool:
        return any(self._tiers[:_FAILED])

    def notices(self) -> list[Notice]:
        return [notice for tier in self._tiers for queue in tier.values() for notice in queue]

    def push(self, notice: Notice, *, supersede: bool = False) -> None:
        """A sink that keeps up hears every version. One that does not gets only the newest."""
        failed = notice.event in self._tiers[_FAILED]
        queue = self._take(notice.event)
        if supersede or failed or self.failing:
            self._drop(queue, "superseded")
            queue = []
        self._tiers[_URGENT if notice.urgent else _NORMAL][notice.event] = [*queue, notice]
        self._unsaved[notice.number] = notice
        self.size += 1
        if self.size > MAX_NOTICES:
            lowest = next(tier for tier in reversed(self._tiers) if tier)
            self._drop(lowest.popitem(last=False)[1], "overflow")

    def next(self, time_s: float) -> Notice | None:
        """It stays until it is `delivered`. Events that failed wait behind those not yet tried."""
        for tier in self._tiers:
            while tier:
                notice = next(iter(tier.values()))[0]
                if time_s < notice.lapses_s:
                    return notice
                self._remove(notice)
                self.drops["lapsed"] += 1
        return None

    def delivered(self, notice: Notice) -> None:
        self.failing = False
        self._remove(notice)

    def failed(self, notice: Notice) -> None:
        self.failing = True
        if queue := self._take(notice.event):
            self._drop(queue[:-1], "superseded")
            self._tiers[_FAILED][notice.event] = queue[-1:]

    def clear(self) -> None:
        for tier in self._tiers:
            while tier:
                self._drop(tier.popitem()[1], "superseded")

    def _take(self, event: int) -> list[Notice]:
        return next((tier.pop(event) for tier in self._tiers if event in tier), [])

    def _remove(self, notice: Notice) -> None:
        for tier in self._tiers:
            queue = tier.get(notice.event)
            if queue and queue[0] is notice:  # or it was superseded while under way
                del queue[0]
                self.size -= 1
                self._unsaved[notice.number] = None
                if not queue:
                    del tier[notice.event]

    def _drop(self, notices: list[Notice], reason: str) -> None:
        self.size -= len(notices)
        self.drops[reason] += len(notices)
        self._unsaved.update(dict.fromkeys(notice.number for notice in notices))
