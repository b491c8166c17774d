"""UNIX time that jumps only when we look, so that `core` hears of a step before it acts on one."""

import time
from time import perf_counter


class WallClock:
    """The system clock as an offset from a steady one."""

    def __init__(self) -> None:
        self.offset = time.time() - perf_counter()

    def now(self) -> float:
        return perf_counter() + self.offset

    def follow(self) -> float:
        """Catch up with the system clock, and return how far it had jumped."""
        before = perf_counter()
        wall = time.time()
        if perf_counter() - before > 0.01:  # we were descheduled between the readings
            return 0.0
        step = wall - before - self.offset
        self.offset = wall - before
        return step
