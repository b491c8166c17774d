"""How far the node believes its own clock (§10.4)."""

from dataclasses import dataclass

EARLIEST_PLAUSIBLE = 1_767_225_600  # 2026-01-01, the year of the draft
TOLERANCE_S = 300
DOUBT_S = 3600
LATE_IN_A_ROW = 3


@dataclass(slots=True)
class Clock:
    """What we have learnt about the wall clock. It reads no clock itself."""

    trusted: bool = True
    max_ahead_s: int = 604_800
    _behind_until: float = 0.0
    _stepped_until: float = 0.0
    _step_s: float = 0.0
    _late: int = 0
    _latest_late_s: int = 0
    _ahead_until: float = 0.0

    def sure(self, now: float) -> bool:
        """Whether an alert may be dropped for its age."""
        return self.trusted and now >= EARLIEST_PLAUSIBLE

    def fresh_before_step(self, timestamp_s: int, ttl_s: int, now: float) -> bool:
        """Whether the clock has just jumped, and its old reading would have passed this alert."""
        return now < self._stepped_until and (
            -self.max_ahead_s <= now - self._step_s - timestamp_s <= ttl_s
        )

    def just_stepped(self, now: float) -> bool:
        return now < self._stepped_until

    def compare(self, timestamp_s: int, now: float) -> None:
        """Learn from the timestamp of a verified alert not seen before."""
        if timestamp_s - now > TOLERANCE_S:
            self._behind_until = now + DOUBT_S
        elif now - timestamp_s <= TOLERANCE_S:
            self._stepped_until = self._ahead_until = self._late = self._latest_late_s = 0

    def too_late(self, timestamp_s: int, now: float) -> None:
        """Ever newer alerts that are all expired are how a clock that runs ahead shows itself."""
        if timestamp_s > self._latest_late_s and now - timestamp_s > TOLERANCE_S:
            self._late = self._late + 1
            self._latest_late_s = timestamp_s
            if self._late >= LATE_IN_A_ROW:
                self._ahead_until = now + DOUBT_S

    def stepped(self, by_s: float, now: float) -> None:
        """The system clock jumped. One of its two readings was wrong, and we cannot tell which."""
        if abs(by_s) > TOLERANCE_S:
            self._behind_until = 0.0
            self._step_s = by_s
            self._stepped_until = now + DOUBT_S if now - by_s >= EARLIEST_PLAUSIBLE else 0.0

    def warning(self, now: float) -> str | None:
        if not self.trusted:
            return None
        if now < EARLIEST_PLAUSIBLE:
            return "the clock reads before 2026, so no alert is dropped for its age"
        if self.just_stepped(now):
            return (
                "the clock jumped, so alerts pass if they are fresh by its old or its new reading"
            )
        if now < self._behind_until:
            return "a verified alert was dated over five minutes ahead: the clock may be behind"
        if now < self._ahead_until:
            return "new alerts keep arriving already expired: the clock may be ahead"
        return None
