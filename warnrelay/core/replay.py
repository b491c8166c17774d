"""The newest verified version of each event (§8, §14)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from warnrelay.wire import peek
from warnrelay.wire.alert import MAX_TTL_S

# Any version of an event may have the largest TTL, so a CANCEL must outlast that, not its own.
HORIZON_S = MAX_TTL_S + 3600
_ID_MASK = 0xFFFF_FFFF


class Entry(NamedTuple):
    """The newest version of one event, and how long it matters."""

    seq: int
    live_until: int  # the first second in which every version seen is past its TTL
    keep_until: int
    accepted: bool  # some version was accepted, not merely recorded
    by_arrival: bool  # the two times count from arrival, because the clock was in doubt
    packet: bytes


@dataclass(slots=True)
class _Events:
    """One origin's entries. Each is in exactly one heap, as `time << 32 | event_id`.

    A time in a heap may be too early; it is corrected when it reaches the top.
    """

    entries: dict[int, Entry] = field(default_factory=dict)
    live: list[int] = field(default_factory=list)
    lapsed: list[int] = field(default_factory=list)


class ReplayCache:
    """Every event that a copy could still be replayed of, bounded for each origin."""

    def __init__(self, limit_per_origin: int = 100_000) -> None:
        self.limit_per_origin = limit_per_origin
        self.revision = 0
        self.unsaved: dict[tuple[int, int], Entry | None] = {}
        self._origins: dict[int, _Events] = {}

    def __len__(self) -> int:
        return sum(len(events.entries) for events in self._origins.values())

    def get(self, origin: int, event_id: int) -> Entry | None:
        events = self._origins.get(origin)
        return events.entries.get(event_id) if events else None

    def holds(self, packet: bytes) -> bool:
        """Whether these very bytes are the newest version of their event."""
        entry = self.get(*peek.event_key(packet))
        return entry is not None and entry.packet == packet

    def put(self, origin: int, event_id: int, entry: Entry) -> None:
        self.restore(origin, event_id, entry)
        self.unsaved[origin, event_id] = entry
        self.revision += 1

    def restore(self, origin: int, event_id: int, entry: Entry) -> None:
        events = self._origins.get(origin) or self._origins.setdefault(origin, _Events())
        if event_id not in events.entries:
            heappush(events.live, entry.live_until << 32 | event_id)
        events.entries[event_id] = entry

    def make_room(self, origin: int, now: float) -> bool:
        """Make space for one more event, never at the cost of a live one."""
        events = self._origins.get(origin)
        while events and len(events.entries) >= self.limit_per_origin:
            if events.live and events.live[0] >> 32 <= now:
                self._refile(events, heappop(events.live) & _ID_MASK, now)
            elif events.lapsed:
                event_id = heappop(events.lapsed) & _ID_MASK
                if events.entries[event_id].live_until > now:
                    self._refile(events, event_id, now)
                else:
                    self._delete(origin, event_id)
            else:
                return False
        return True

    def expire(self, now: float, most: int = 1000) -> None:
        """Drop entries past the horizon, in at most `most` steps so that no alert waits long."""
        for origin, events in self._origins.items():
            for heap in (events.live, events.lapsed):
                while most and heap and heap[0] >> 32 <= now:
                    most -= 1
                    event_id = heappop(heap) & _ID_MASK
                    if events.entries[event_id].keep_until <= now:
                        self._delete(origin, event_id)
                    else:
                        self._refile(events, event_id, now)

    def forget(self, origin: int) -> None:
        self._origins.pop(origin, None)
        self.unsaved = {key: entry for key, entry in self.unsaved.items() if key[0] != origin}
        self.revision += 1

    def shift(self, by_s: int, now: float) -> None:
        """Follow a step of the clock, so that entries aged by arrival keep their age."""
        for origin, events in self._origins.items():
            for event_id, entry in events.entries.items():
                if entry.by_arrival:
                    # Capped, since the times may be those of a version seen under a good clock.
                    events.entries[event_id] = self.unsaved[origin, event_id] = entry._replace(
                        live_until=min(entry.live_until + by_s, int(now) + MAX_TTL_S + 1),
                        keep_until=min(entry.keep_until + by_s, int(now) + HORIZON_S + 1),
                    )
            events.live = [e.live_until << 32 | event_id for event_id, e in events.entries.items()]
            events.lapsed = []
            heapify(events.live)

    def entries(self) -> list[Entry]:
        """A copy, which the caller may walk through across many turns of its loop."""
        found: list[Entry] = []
        for events in self._origins.values():
            found += events.entries.values()
        return found

    def items(self) -> Iterator[tuple[tuple[int, int], Entry]]:
        for origin, events in self._origins.items():
            for event_id, entry in events.entries.items():
                yield (origin, event_id), entry

    def _refile(self, events: _Events, event_id: int, now: float) -> None:
        entry = events.entries[event_id]
        if entry.live_until > now:
            heappush(events.live, entry.live_until << 32 | event_id)
        else:
            heappush(events.lapsed, entry.keep_until << 32 | event_id)

    def _delete(self, origin: int, event_id: int) -> None:
        del self._origins[origin].entries[event_id]
        self.unsaved[origin, event_id] = None
