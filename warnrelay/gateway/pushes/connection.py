"""Keeps a feed that pushes connected, and knows whether it is down or silent."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from math import inf
from time import monotonic

from warnrelay.cap.reading.document import CapError
from warnrelay.core.backoff import Backoff
from warnrelay.gateway.config import Feed
from warnrelay.gateway.feed_settings import Kind
from warnrelay.gateway.pushes.announcement import Announcement, DownError
from warnrelay.gateway.pushes.memory import PushMemory
from warnrelay.gateway.pushes.stream import Stream
from warnrelay.gateway.pushes.wis2 import Wis2
from warnrelay.gateway.sources import cause_of
from warnrelay.gateway.tally import Tally
from warnrelay.service.logs import log

RECONNECT = Backoff(first_s=0.5, longest_s=10.0)
_STEADY_S = 10.0  # a connection that lasted this long earns a quick return


class Connection:
    """Connects to a broker or a stream again and again, and passes its news to `on_news`."""

    def __init__(
        self,
        feed: Feed,
        memory: PushMemory,
        tally: Tally,
        on_news: Callable[[Announcement | CapError], None],
        store: Callable[[], Awaitable[None]],
    ) -> None:
        self.store = store
        self._settings = feed.settings
        self._memory = memory
        self._tally = tally
        self._on_news = on_news
        self._down_since = self._heard_at = monotonic()
        self._listening: asyncio.Task[None] | None = None
        self.configure(feed)

    def configure(self, feed: Feed) -> None:
        """Take new settings. Only another address or other topics end the present connection."""
        old, new = self._settings, feed.settings
        if self._listening and (old.url, old.topics) != (new.url, new.topics):
            self._listening.cancel()
        self._settings = new
        self._source = Wis2(feed, self._memory) if new.kind is Kind.WIS2 else Stream(feed)
        self.silence_s = new.silent_after_s or self._source.usual_silence_s

    @property
    def is_up(self) -> bool:
        return self._down_since == inf

    @property
    def good_at(self) -> float:
        """When the source was last connected and not silent."""
        return min(monotonic(), self._down_since, self._heard_at + self.silence_s)

    def problem(self) -> str | None:
        if self._tally.outage:
            return f"it is down: {self._tally.outage}"
        is_silent = monotonic() - self._heard_at > self.silence_s
        return f"it has been silent for over {self.silence_s:g} s" if is_silent else None

    async def run(self, group: asyncio.TaskGroup) -> None:
        while True:
            self._listening = group.create_task(self._listen())
            await asyncio.wait([self._listening])

    async def _listen(self) -> None:
        failures = 0
        while True:
            started = monotonic()
            try:
                await self._source.listen(self, self.silence_s)
            except DownError as error:
                was_steady = self.is_up and monotonic() - started > _STEADY_S
                failures = 1 if was_steady else failures + 1
                self._tally.polled(cause_of(error))
                self._down_since = min(self._down_since, monotonic())
            await asyncio.sleep(RECONNECT.delay_s(failures) * random.uniform(0.8, 1))

    def note_connected(self) -> None:
        self._tally.polled()
        self._down_since = inf
        log.info("feed_connected", feed=self._settings.label)

    def push(self, news: Announcement | CapError) -> None:
        self._heard_at = monotonic()
        self._on_news(news)
