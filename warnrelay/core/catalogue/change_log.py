"""Numbers each change to an event, so that a neighbour can be offered what is new since."""

from array import array
from bisect import bisect_left
from collections.abc import Callable

_SLACK = 1024


class ChangeLog:
    """Subjects in the order in which they changed. Numbers start at 1 with each run."""

    def __init__(self) -> None:
        self.head = 0  # the last number given
        self._numbers = array("Q")
        self._subjects = array("Q")

    def add(self, subject: int) -> None:
        self.head += 1
        self._numbers.append(self.head)
        self._subjects.append(subject)

    def first_of(self, numbers: range, most: int) -> list[tuple[int, int]]:
        """Up to `most` changes from the start of that range, each as its number and subject."""
        start, stop = self._places(numbers)
        return self._changes(start, min(stop, start + most))

    def last_of(self, numbers: range, most: int) -> list[tuple[int, int]]:
        """The same from its end, the newest first."""
        start, stop = self._places(numbers)
        return self._changes(max(start, stop - most), stop)[::-1]

    def tidy(self, held: int, is_held: Callable[[int], bool]) -> None:
        """Once it is twice as long as needed, keep only the last change to each held subject."""
        if len(self._numbers) < 2 * held + _SLACK:
            return
        seen = set()
        numbers = array("Q")
        subjects = array("Q")
        for number, subject in zip(self._numbers[::-1], self._subjects[::-1], strict=True):
            if subject not in seen and is_held(subject):
                seen.add(subject)
                numbers.append(number)
                subjects.append(subject)
        self._numbers = numbers[::-1]
        self._subjects = subjects[::-1]

    def _places(self, numbers: range) -> tuple[int, int]:
        return bisect_left(self._numbers, numbers.start), bisect_left(self._numbers, numbers.stop)

    def _changes(self, start: int, stop: int) -> list[tuple[int, int]]:
        return list(zip(self._numbers[start:stop], self._subjects[start:stop], strict=True))
