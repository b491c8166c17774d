"""Follows one feed. A slow or bad entry holds up neither the others nor the next poll."""

import asyncio
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any

from yarl import URL

from warnrelay.cap import feed
from warnrelay.cap.convert import Conversion
from warnrelay.cap.document import CapError, WithheldError
from warnrelay.cap.feed import MAX_ENTRIES, Entry
from warnrelay.core.backoff import Backoff
from warnrelay.gateway.config import Feed
from warnrelay.gateway.sources import Source
from warnrelay.gateway.sources.folder import Folder
from warnrelay.gateway.sources.web import Web
from warnrelay.gateway.trust import convert_if_trusted
from warnrelay.service.logs import Log
from warnrelay.service.tasks import in_thread

MAX_BACKOFF_S = 600.0
FETCHES = 16
GATHER_S = 1.0  # how long results wait for the rest of their poll, which may supersede them
RESULTS = ("converted", "withheld", "refused", "unreachable")


@dataclass(slots=True)
class _Progress:
    due: float = 0.0  # infinity while it is under way, and once it is done
    failures: int = 0


def _source_of(feed: Feed) -> Source[Any]:
    if feed.settings.folder:
        return Folder(feed.settings.folder)
    return Web(
        url=URL(feed.settings.url or ""),
        tls=feed.tls,
        objection=feed.settings.objection,
        convert=partial(convert_if_trusted, feed),
    )


class Poller:
    def __init__(self, source: Feed, take: Callable[[Conversion], None], log: Log) -> None:
        self.label = source.settings.label
        self.results = dict.fromkeys(RESULTS, 0)
        self.polls = {"ok": 0, "failed": 0}
        self.problem: str | None = None
        self.good_at = monotonic()
        self._feed, self._take, self._log = source, take, log
        self._convert = partial(convert_if_trusted, source)
        self._source = _source_of(source)
        interval_s = source.settings.interval_s or self._source.usual_interval_s
        self._retry = Backoff(first_s=interval_s, longest_s=max(interval_s, MAX_BACKOFF_S))
        self._entries: dict[Entry, _Progress] = {}
        self._under_way = 0
        self._fetches, self._parsing = asyncio.Semaphore(FETCHES), asyncio.Semaphore(2)

    async def run(self) -> None:
        failures = 0
        async with asyncio.TaskGroup() as group:
            while True:
                started = monotonic()
                failures = 0 if await self._poll() else failures + 1
                due = [(e, p) for e, p in self._entries.items() if p.due <= monotonic()]
                due = sorted(due, key=lambda pair: pair[1].failures)[
                    : MAX_ENTRIES - self._under_way
                ]
                for _, progress in due:
                    progress.due = float("inf")
                if due:
                    self._under_way += len(due)
                    group.create_task(self._gather(due))
                wake = started + self._retry.delay_s(failures) * random.uniform(0.9, 1)
                await asyncio.sleep(max(wake, self._source.not_before + 0.01) - monotonic())

    async def _poll(self) -> bool:
        try:
            listing = await self._source.listing()
            self._list(listing.entries)
            self._hand_over([("an entry", outcome) for outcome in listing.embedded])
        except Exception as error:  # whatever a feed holds, the others go on
            self.polls["failed"] += 1
            if self.problem != str(error):
                self._log.warning("feed_failing", feed=self.label, cause=str(error))
            self.problem = str(error)
            return False
        self.polls["ok"] += 1
        self.problem, self.good_at = None, monotonic()
        return True

    def _list(self, entries: list[Entry]) -> None:
        self._entries = {entry: self._entries.get(entry) or _Progress() for entry in entries}

    async def _gather(self, due: list[tuple[Entry, _Progress]]) -> None:
        async with asyncio.TaskGroup() as group:
            waiting = {group.create_task(self._follow(*pair)) for pair in due}
            while waiting:
                done, waiting = await asyncio.wait(waiting, timeout=GATHER_S)
                self._under_way -= len(done)
                self._hand_over([outcome for task in done for outcome in task.result()])

    async def _follow(
        self, entry: Entry, progress: _Progress
    ) -> list[tuple[str, Conversion | CapError]]:
        links, failures = self._source.links(entry), list[tuple[str, Exception]]()
        for link in links:
            name = entry.links[0].partition("?")[0].rpartition("@")[2]
            try:
                async with self._fetches:
                    data = await self._source.fetch(link)
                    async with self._parsing:
                        outcomes = await in_thread(partial(self._read, data))
                if not entry.dated:
                    progress.due = monotonic() + MAX_BACKOFF_S
                return [(name, outcome) for outcome in outcomes]
            except Exception as error:
                failures.append((name, error))
        name, cause = failures[0] if failures else ("an entry", CapError("it has no link"))
        self.results["refused" if isinstance(cause, CapError) else "unreachable"] += 1
        if not progress.failures:
            self._log.warning("entry_failed", feed=self.label, entry=name[:300], cause=str(cause))
        progress.failures += 1
        progress.due = monotonic() + self._retry.delay_s(progress.failures) / 2
        return []

    def _read(self, data: bytes) -> list[Conversion | CapError]:
        alerts, _ = feed.read(data)
        if not alerts:
            raise CapError("it holds no CAP message")
        return [self._convert(alert) for alert in alerts]

    def _hand_over(self, outcomes: list[tuple[str, Conversion | CapError]]) -> None:
        for name, outcome in sorted(outcomes, key=_oldest_first):
            try:
                if isinstance(outcome, CapError):
                    raise outcome
                self._take(outcome)
                self.results["converted"] += 1
            except CapError as error:
                result = "withheld" if isinstance(error, WithheldError) else "refused"
                self.results[result] += 1
                self._log.warning(
                    f"message_{result}", feed=self.label, entry=name[:300], cause=str(error)
                )


def _oldest_first(outcome: tuple[str, Conversion | CapError]) -> tuple[int, int]:
    return (0, 0) if isinstance(outcome[1], CapError) else outcome[1].message.order
