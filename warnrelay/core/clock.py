"""Time as an input that may be wrong (§10.4).

There are three kinds. The wall clock is passed in as `now`. Running time counts the seconds for
which the node has run, across restarts, and never jumps. An origin's timeline is how far its own
timestamps show that time has come.
"""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

from warnrelay.core.events.version import Version

EARLIEST_PLAUSIBLE = 1_767_225_600  # 2026-01-01, the year of the draft
TOLERANCE_S = 300
DOUBT_S = 3600
LATE_IN_A_ROW = 3

# Alerts from beyond `max_ahead_s` show that our clock is behind when this many agree this closely.
AGREEING_ORIGINS = 2
AGREEING_EVENTS = 3
AGREEMENT_S = 86_400
BEHIND_S = 86_400  # how long the clock is then doubted, unless more such alerts come
MAX_WITNESSES = 64


@dataclass(slots=True)
class Timeline:
    """A time that has surely come, by one origin's word.

    Two events in a row must show it, so a single timestamp that is far ahead moves nothing.
    """

    reached_s: int = 0
    last_s: int = 0
    last_event_id: int = -1

    def note(self, version: Version) -> None:
        if version.event_id != self.last_event_id and self.last_s > self.reached_s:
            self.reached_s = max(self.reached_s, min(version.timestamp_s, self.last_s))
        self.last_s = version.timestamp_s
        self.last_event_id = version.event_id


class _Step(NamedTuple):
    """A jump of the wall clock. One of its two readings is wrong, and we cannot yet tell which."""

    by_s: float
    at: int  # running time
    from_confirmed: bool  # an alert had agreed with the old reading


class _Witness(NamedTuple):
    """An alert from beyond `max_ahead_s`."""

    ahead_s: float
    arrived_at: int  # running time


@dataclass(slots=True)
class _Evidence:
    """What alerts have shown about one setting of the clock. Deadlines are in running time."""

    confirmed: bool = False  # an alert has agreed with it
    witnesses: OrderedDict[tuple[int, int], _Witness] = field(default_factory=OrderedDict)
    lead_s: float = 0.0  # how far ahead of it those witnesses have agreed on being
    behind_until: int = 0
    warn_behind_until: int = 0
    warn_ahead_until: int = 0
    late_in_a_row: int = 0
    latest_late_s: int = 0


class Clock:
    """What we have learnt about the wall clock. It reads no clock itself.

    Old alerts can be replayed by anyone, so they only ever raise a warning. Only alerts from ahead
    of us, which nobody can have recorded yet, make us take what we would otherwise refuse.
    """

    def __init__(
        self, *, trusted: bool = True, max_ahead_s: int = 604_800, started_at: float = 0.0
    ) -> None:
        self.trusted = trusted
        self.max_ahead_s = max_ahead_s
        self._started_at = started_at  # the wall clock's reading at running time 0
        self._steps = 0
        self._step: _Step | None = None
        self._seen = _Evidence()

    def running(self, now: float) -> int:
        return int(now - self._started_at)

    def usable(self, now: float) -> bool:
        """Whether an alert may be dropped for its age."""
        return self.trusted and now >= EARLIEST_PLAUSIBLE

    def believed(self, now: float) -> bool:
        """Whether the wall clock alone says what time it is."""
        return self.usable(now) and not self._is_behind(now) and not self._recent_step(now)

    def reading(self, timeline: Timeline, now: float, arrived_at: int | None = None) -> float:
        """The time by which to judge one origin's alert. In doubt it errs early."""
        if not self.usable(now):
            return timeline.reached_s
        if not self._step and not self._seen.behind_until:
            return now
        if self._is_behind(now):
            return max(now, timeline.reached_s)
        step = self._recent_step(now)
        if step is None:
            return now
        came_before = arrived_at is not None and arrived_at < step.at
        if came_before and not step.from_confirmed:
            return now  # most likely the clock being set after a boot
        return min(now, now - step.by_s)

    def too_far_ahead(self, timestamp_s: int, now: float) -> bool:
        if timestamp_s - now <= self.max_ahead_s + self._seen.lead_s:
            return False
        step = self._recent_step(now)
        if step and timestamp_s - (now - step.by_s) <= self.max_ahead_s:
            return False
        return self.usable(now)

    def basis(self, now: float) -> tuple[object, ...]:
        """It changes when time does anything but pass, so that verdicts need another look."""
        doubts = (self.usable(now), self._is_behind(now), self._recent_step(now))
        return (self._steps, self.max_ahead_s, self._seen.lead_s, doubts)

    def surely_come(self, timestamp_s: int, arrived_at: int, now: float) -> int:
        """A time that had come when an alert arrived, unless its clock and ours were both ahead."""
        wall_at_arrival = arrived_at + int(self._started_at)
        if self.usable(now) and timestamp_s - wall_at_arrival <= self.max_ahead_s:
            return min(timestamp_s, wall_at_arrival)
        return timestamp_s

    def observe(
        self, version: Version, timeline: Timeline, now: float, wall_at_arrival: float
    ) -> None:
        """Learn from a verified alert that we did not hold."""
        ahead_s = version.timestamp_s - wall_at_arrival
        if abs(ahead_s) <= TOLERANCE_S:
            self._seen.confirmed = True
            self._step = None
            self._seen.late_in_a_row = 0
            self._seen.latest_late_s = 0
            self._seen.warn_ahead_until = 0
        elif ahead_s > 0:
            self._seen.warn_behind_until = self.running(now) + DOUBT_S
        is_credible = ahead_s <= self.max_ahead_s or now < EARLIEST_PLAUSIBLE
        if is_credible or self.witness(version, ahead_s, self.running(wall_at_arrival)):
            timeline.note(version)

    def witness(self, version: Version, ahead_s: float, arrived_at: int) -> bool:
        """Note an alert from beyond `max_ahead_s`. Returns whether another origin agrees.

        One origin that keeps agreeing with itself gets its alerts taken, but may be the one that
        is wrong, so it casts no doubt on our clock. The doubt runs from the last arrival, or each
        new look at the same alerts would renew it for ever.
        """
        event = (version.origin_key_id, version.event_id)
        self._seen.witnesses[event] = _Witness(ahead_s=ahead_s, arrived_at=arrived_at)
        if len(self._seen.witnesses) > MAX_WITNESSES:
            self._seen.witnesses.popitem(last=False)
        agreeing = {
            name: other
            for name, other in self._seen.witnesses.items()
            if abs(other.ahead_s - ahead_s) <= AGREEMENT_S
        }
        origins = {origin_key_id for origin_key_id, _ in agreeing}
        origins_agree = len(origins) >= AGREEING_ORIGINS
        if origins_agree:
            last_arrival = max(other.arrived_at for other in agreeing.values())
            self._seen.behind_until = max(self._seen.behind_until, last_arrival + BEHIND_S)
        enough = origins_agree or len(agreeing) >= AGREEING_EVENTS
        if enough and ahead_s > self._seen.lead_s:
            self._seen.lead_s = ahead_s + TOLERANCE_S  # with slack, so that it seldom changes
        return origins_agree

    def too_late(self, timestamp_s: int, now: float) -> None:
        """Ever newer alerts that are all expired are how a clock that runs ahead shows itself."""
        if timestamp_s > self._seen.latest_late_s and now - timestamp_s > TOLERANCE_S:
            self._seen.late_in_a_row += 1
            self._seen.latest_late_s = timestamp_s
            if self._seen.late_in_a_row >= LATE_IN_A_ROW:
                self._seen.warn_ahead_until = self.running(now) + DOUBT_S

    def stepped(self, by_s: float, now: float) -> None:
        """The wall clock has jumped to `now`."""
        self._started_at += by_s
        self._steps += 1
        if abs(by_s) <= TOLERANCE_S:
            return
        step = _Step(by_s=by_s, at=self.running(now), from_confirmed=self._seen.confirmed)
        if earlier := self._recent_step(now):
            step = earlier._replace(by_s=earlier.by_s + by_s)
        is_undone = abs(step.by_s) <= TOLERANCE_S
        was_implausible = now - step.by_s < EARLIEST_PLAUSIBLE
        was_behind = by_s > 0 and self._seems_behind(now)
        self._step = None if is_undone or was_implausible or was_behind else step
        self._seen = _Evidence()

    def warning(self, now: float) -> str | None:
        if not self.trusted:
            return None
        if now < EARLIEST_PLAUSIBLE:
            return "the clock reads before 2026, so no alert is dropped for its age"
        if self._is_behind(now):
            days = self._seen.lead_s / 86_400
            return f"several origins agree that the clock is {days:.1f} days behind: set it"
        if self._recent_step(now):
            return (
                "the clock jumped, so alerts pass if they are fresh by its old or its new reading"
            )
        if self._seems_behind(now):
            return "a verified alert was dated over five minutes ahead: the clock may be behind"
        if self.running(now) < self._seen.warn_ahead_until:
            return "new alerts keep arriving already expired: the clock may be ahead"
        return None

    def _is_behind(self, now: float) -> bool:
        return now - self._started_at < self._seen.behind_until

    def _seems_behind(self, now: float) -> bool:
        return self._is_behind(now) or self.running(now) < self._seen.warn_behind_until

    def _recent_step(self, now: float) -> _Step | None:
        if self._step and self.running(now) < self._step.at + DOUBT_S:
            return self._step
        return None
