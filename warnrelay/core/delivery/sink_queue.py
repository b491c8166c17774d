"""What one sink has yet to be told, and in which order."""

from collections import OrderedDict
from typing import NamedTuple

from warnrelay.core.pressing import Rank, how_pressing

MAX_NOTICES = 10_000
BEHIND_S = 2  # of running time, for which a notice has waited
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


class Weight(NamedTuple):
    """Compared field by field. The greater goes first when a sink is behind."""

    is_real: bool
    is_in_force: bool
    rank: Rank

    @classmethod
    def of(cls, packet: bytes, time_s: float, *, is_in_force: bool) -> "Weight":
        """Equals keep the order in which they came, so the timestamp is left out."""
        rank = how_pressing(packet, time_s)._replace(timestamp_s=0)
        return cls(is_real=rank.is_real, is_in_force=is_in_force, rank=rank)


class SinkQueue:
    """One sink's notices by event.

    A sink that keeps up hears every version in order, URGENT ones first. One that is behind is a
    scarce resource: it gets the most pressing event first, and only that event's newest state.
    """

    def __init__(self, unsaved: dict[int, Notice | None]) -> None:
        self.size = 0
        self.drops = dict.fromkeys(DROP_REASONS, 0)
        self.failing = False
        self._unsaved = unsaved
        self._waiting: dict[EventKey, list[Notice]] = {}
        self._weights: dict[EventKey, Weight] = {}
        self._untried: dict[Weight, OrderedDict[EventKey, None]] = {}
        self._failed: OrderedDict[EventKey, None] = OrderedDict()
        self._forgiven: set[EventKey] = set()  # they failed, and have had their place back once

    def __contains__(self, event: EventKey) -> bool:
        return event in self._waiting

    @property
    def has_untried(self) -> bool:
        return bool(self._untried)

    @property
    def has_room(self) -> bool:
        """Whether notices that overflowed can be queued again, and leave room for new ones."""
        return self.size < MAX_NOTICES / 2

    def notices(self) -> list[Notice]:
        return [notice for waiting in self._waiting.values() for notice in waiting]

    def push(self, notice: Notice, weight: Weight) -> EventKey | None:
        """Returns the event whose notices were dropped to make room, if any."""
        event = notice.event
        if self.failing or event in self._failed:
            self.drop(event, "superseded")
        self._waiting[event] = [*self._take(event), notice]
        self._weights[event] = weight
        self._line_up(event)
        self._unsaved[notice.number] = notice
        self.size += 1
        if self.size <= MAX_NOTICES:
            return None
        least_pressing = next(iter(self._failed or self._untried[min(self._untried)]))
        self.drop(least_pressing, "overflow")
        return least_pressing

    def first(self, running: int) -> Notice | None:
        """It stays until it is `delivered`."""
        heads = [self._waiting[next(iter(events))] for events in self._untried.values()]
        if not heads:
            return self._waiting[next(iter(self._failed))][0] if self._failed else None
        is_behind = self.failing or any(running - one[0].queued_at >= BEHIND_S for one in heads)
        if not is_behind:
            return max(heads, key=lambda waiting: (waiting[-1].urgent, -waiting[-1].number))[0]
        event = next(iter(self._untried[max(self._untried)]))
        self.keep_newest(event)
        return self._waiting[event][0]

    def delivered(self, notice: Notice) -> None:
        waiting = self._waiting.get(notice.event)
        if waiting and waiting[0] is notice:  # or it was superseded while under way
            del waiting[0]
            self.size -= 1
            self._unsaved[notice.number] = None
            if not waiting:
                self._take(notice.event)
        if self.failing:
            self.failing = False
            self._forgive()

    def failed(self, notice: Notice, *, sink_is_busy: bool = False) -> None:
        """The notice may be at fault, so others go before it, unless the sink only wants time."""
        self.failing = True
        event = notice.event
        self.keep_newest(event)
        if event in self._waiting and not sink_is_busy:
            self._leave_line(event)
            self._failed[event] = None

    def keep_newest(self, event: EventKey) -> None:
        if waiting := self._waiting.get(event):
            self._count_dropped(waiting[:-1], "superseded")
            del waiting[:-1]

    def drop(self, event: EventKey, reason: str) -> None:
        self._count_dropped(self._take(event), reason)

    def clear(self) -> None:
        for event in list(self._waiting):
            self.drop(event, "superseded")

    def _forgive(self) -> None:
        """The sink works again, so most likely it was at fault, and not the notices."""
        for event in [one for one in self._failed if one not in self._forgiven]:
            del self._failed[event]
            self._forgiven.add(event)
            self._line_up(event)

    def _line_up(self, event: EventKey) -> None:
        self._untried.setdefault(self._weights[event], OrderedDict())[event] = None

    def _leave_line(self, event: EventKey) -> None:
        weight = self._weights[event]
        if event in self._failed:
            del self._failed[event]
            return
        del self._untried[weight][event]
        if not self._untried[weight]:
            del self._untried[weight]

    def _take(self, event: EventKey) -> list[Notice]:
        if event not in self._waiting:
            return []
        self._leave_line(event)
        del self._weights[event]
        self._forgiven.discard(event)
        return self._waiting.pop(event)

    def _count_dropped(self, notices: list[Notice], reason: str) -> None:
        self.size -= len(notices)
        self.drops[reason] += len(notices)
        self._unsaved.update(dict.fromkeys(notice.number for notice in notices))
