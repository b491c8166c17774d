"""When a message has left a complete feed for good. The times are those of a steady clock."""

from math import inf


class Absence:
    """Only good polls count, and a single one is never enough."""

    def __init__(self, gone_after_s: float) -> None:
        self._gone_after_s = gone_after_s
        self._listed_at: dict[str, float] = {}
        self._absent_since: dict[str, float] = {}

    def gone(self, held: set[str], listed: set[str], unread_since: float, now: float) -> set[str]:
        """Which of the messages that the feed once listed have now ended.

        `now` is the time of the poll, which may be asked about again as its entries are read.
        `unread_since` is when the newest entry that we could not read appeared. It may be the
        successor of a message that has left since, or after a restart that very message.
        """
        absent = held - listed
        was_absent = self._absent_since
        self._absent_since = {one: was_absent.get(one, now) for one in absent}
        self._listed_at = {one: self._listed_at.get(one, -inf) for one in absent}
        self._listed_at |= dict.fromkeys(listed, now)
        return {
            one
            for one, since in self._absent_since.items()
            if self._is_long_enough(since, now) and unread_since <= self._listed_at[one]
        }

    def _is_long_enough(self, since: float, now: float) -> bool:
        is_a_later_poll = now > since
        return is_a_later_poll and now - since >= self._gone_after_s
